// Sorting, search and pages for tables. Rows on other pages stay in the form that holds them.
"use strict";
const PAGE_SIZE = 25, NARROW = 640;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function enhanceTable(table) {
  const body = table.tBodies[0], rows = [...body.rows], headings = [...table.tHead.rows[0].cells];
  const size = table.closest(".grid") ? 10 : PAGE_SIZE;
  const search = element("input", {type: "search", placeholder: "Search", ariaLabel: "Search the table"});
  const place = element("span", {role: "status"});
  const back = element("button", {type: "button"}, "Previous");
  const next = element("button", {type: "button"}, "Next");
  let first = 0;

  function show(from) {
    first = from;
    const words = search.value.toLowerCase();
    const found = rows.filter(row => row.textContent.toLowerCase().includes(words));
    const shown = new Set(found.slice(first, first + size));
    for (const row of rows) row.classList.toggle("elsewhere", !shown.has(row));
    place.textContent = found.length ? `${first + 1} to ${first + shown.size} of ${found.length}` : "Nothing matches";
    back.disabled = first === 0;
    next.disabled = first + size >= found.length;
  }

  function sort(heading) {
    const numeric = heading.classList.contains("n"), column = heading.cellIndex;
    const descending = heading.ariaSort ? heading.ariaSort === "ascending" : numeric;
    const words = new Intl.Collator(undefined, {numeric: true});
    const figure = row => Number(row.cells[column].dataset.value ?? -Number.MAX_VALUE);
    const compare = numeric ? (a, b) => figure(a) - figure(b)
      : (a, b) => words.compare(a.cells[column].textContent, b.cells[column].textContent);
    rows.sort((a, b) => descending ? compare(b, a) : compare(a, b));
    for (const other of headings) other.ariaSort = null;
    heading.ariaSort = descending ? "descending" : "ascending";
    for (const row of rows) body.append(row);
    show(0);
  }

  for (const heading of headings) {
    const button = element("button", {type: "button", className: "plain"}, heading.textContent);
    button.addEventListener("click", () => sort(heading));
    heading.replaceChildren(button);
  }
  if (rows.length <= size) return;
  search.addEventListener("input", () => show(0));
  search.addEventListener("keydown", event => event.key === "Enter" && event.preventDefault());
  back.addEventListener("click", () => show(first - size));
  next.addEventListener("click", () => show(first + size));
  table.parentNode.before(search);
  table.parentNode.after(element("div", {className: "pager"}, place, back, next));
  show(0);
}

// A table that is wider than the screen becomes a list, with each figure beside its heading.
function fitTables() {
  for (const table of document.querySelectorAll("main :is(.card, .award) .scroll > table:not(#first-rows)")) {
    table.classList.remove("stacked");
    if (innerWidth > NARROW || table.offsetWidth <= table.parentNode.clientWidth) continue;
    const headings = [...table.tHead.rows[0].cells].map(heading => heading.textContent);
    for (const cell of table.querySelectorAll("tbody td")) cell.dataset.heading = headings[cell.cellIndex];
    table.classList.add("stacked");
  }
}

function enhanceTables(root) {
  root.querySelectorAll("table[data-paged]").forEach(enhanceTable);
  fitTables();
}

enhanceTables(document);
addEventListener("resize", fitTables);
