// Confirmations, mistakes, times, invitations, the live auction page, the auction form, and tables' columns.
"use strict";
const pause = milliseconds => new Promise(resolve => setTimeout(resolve, milliseconds));

document.addEventListener("submit", event => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
  for (const time of event.target.querySelectorAll("[type=datetime-local]")) {
    event.target.elements[`${time.name}_offset`].value = time.value && -new Date(time.value).getTimezoneOffset();
  }
});

// The server names a field by its key, as in "revenue.scale: ...". The reader knows it by its label.
function withLabels(message, found = () => {}) {
  return message.replace(/(?<=^|; )(?:[a-z_]+\.)?([a-z_]+)(?=: )/g, (key, name) => {
    const field = document.querySelector(`label > [name=${name}]`);
    const label = field?.parentNode.firstChild.textContent.trim();
    if (!label) return key;
    found(field);
    return label;
  });
}

function pointOutMistake(notice) {
  notice.textContent = withLabels(notice.textContent, field => field.setAttribute("aria-invalid", "true"));
}

function nameZone(root) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  for (const place of root.querySelectorAll("[data-zone]")) place.textContent = `In your time zone, ${zone}.`;
}

document.addEventListener("click", async event => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  const source = document.getElementById(button.dataset.copy);
  getSelection().selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = "Copied";
  } catch {  // a page on plain HTTP has no clipboard
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected: copy it yourself";
  }
});

function takeInvitation(field) {
  field.value = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
}

async function refresh(shown) {
  const reply = await fetch(`${location.pathname}?seen=${shown.dataset.version}`);
  if (reply.redirected) location.assign(reply.url);
  if (reply.status !== 200) return;
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  const fresh = document.adoptNode(page.getElementById("auction"));
  // Swapped only once its charts have loaded, so that the page does not flicker.
  const charts = [...fresh.querySelectorAll("img:not([loading])")];
  await Promise.race([Promise.allSettled(charts.map(image => image.decode())), pause(3000)]);
  const focused = shown.contains(document.activeElement);
  const time = shown.querySelector("[type=datetime-local]");
  if (time) fresh.querySelector("[type=datetime-local]")?.replaceWith(time);
  shown.replaceWith(fresh);
  nameZone(fresh);
  showLocalTimes(fresh);
  enhanceTables(fresh);
  if (focused) fresh.querySelector("button, a")?.focus({preventScroll: true});
  const news = fresh.querySelector("#progress") ?? fresh.querySelector("#status");
  document.getElementById("news").textContent = news.textContent;
}

async function follow() {
  const offline = element("p", {className: "notice warn", role: "alert"}, "The server does not answer, so this page may be out of date. Still trying.");
  for (let shown; (shown = document.querySelector("#auction[data-version]"));) {
    await pause(400);
    await refresh(shown).then(() => offline.remove(), () => shown.before(offline));
  }
}

function prepare(form) {
  const image = document.getElementById("preview"), message = document.getElementById("preview-message");
  let latest = 0;

  async function preview() {
    const kind = form.elements.several.value ? "items" : form.elements.kind.value;
    for (const field of form.querySelectorAll("[data-kinds]")) {
      field.hidden = !field.dataset.kinds.split(" ").includes(kind);
    }
    const turn = ++latest;
    if (kind === "items") return;
    await pause(200);
    if (turn !== latest) return;
    const body = new FormData(form);
    for (const unneeded of ["supplier", "token", "prior", "description", "items"]) body.delete(unneeded);
    const answer = await fetch(`${document.documentElement.dataset.root}/auctions/preview`, {method: "POST", body})
      .then(reply => reply.json()).catch(() => ({message: "The preview is not available."}));
    if (turn !== latest) return;
    message.textContent = withLabels(answer.message ?? "");
    image.hidden = !answer.image;
    if (answer.image) image.src = answer.image;
  }

  for (const part of form.querySelectorAll(".grid, .choices")) part.addEventListener("input", preview);
  document.getElementById("everyone").addEventListener("change", event => {
    for (const box of form.querySelectorAll("[name=supplier]")) box.checked = event.target.checked;
  });
  preview();
}

function offerColumns(place) {
  const form = place.closest("form"), file = form.elements[place.dataset.columnsOf];
  let latest = 0;
  form.addEventListener("change", async event => {
    const typed = form.elements.table, isNew = event.target === file || event.target === typed;
    if (isNew) place.replaceChildren();
    const rereads = isNew || ["decimal", "encoding", "falling", "sheet"].includes(event.target.name);
    if (!(file.files.length || typed?.value) || !(rereads || place.contains(event.target))) return;
    const turn = ++latest, body = new FormData(form);
    body.delete("demand");
    const reply = await fetch(`${document.documentElement.dataset.root}/tables/preview`, {method: "POST", body}).catch(() => null);
    if (!reply?.ok || reply.redirected) return;
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html").body;
    if (turn !== latest) return;
    const problem = fresh.querySelector("#reading .warn"), said = document.querySelector("[data-mistake]");
    if (problem && !event.isTrusted && isNew && withLabels(problem.textContent) === said?.textContent) problem.remove();
    // The choices stay as they are, so that the focus and any newer choice are kept.
    if (place.querySelector("select") && !rereads) {
      place.querySelector("#reading").replaceChildren(...fresh.querySelector("#reading").childNodes);
    } else {
      place.replaceChildren(...fresh.childNodes);
    }
  });
  // A typed table is kept after a mistake, which the top of the page names already.
  if (document.querySelector("[data-mistake]")) form.elements.table?.dispatchEvent(new Event("change", {bubbles: true}));
}

follow();
nameZone(document);
document.querySelectorAll("[data-mistake]").forEach(pointOutMistake);
document.querySelectorAll("[data-from-link]").forEach(takeInvitation);
document.querySelectorAll("[data-columns-of]").forEach(offerColumns);
document.querySelectorAll("#new-auction").forEach(prepare);
