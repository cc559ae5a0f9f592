// Rows that a form repeats, and the running example under a bid.
"use strict";

// A button with data-add copies the template beside it. One with data-remove takes its row away.
document.addEventListener("click", event => {
  const adding = event.target.closest("[data-add]"), removing = event.target.closest("[data-remove]");
  const form = (adding ?? removing)?.form;
  if (adding) {
    const template = document.getElementById(adding.dataset.add);
    const row = template.content.firstElementChild.cloneNode(true);
    template.before(row);
    row.querySelector("input").focus();
  }
  if (removing) {
    removing.closest(".row").remove();
    form.dispatchEvent(new Event("input"));
  }
});

function runExample(form) {
  let latest = 0;

  async function update() {
    const turn = ++latest;
    await pause(300);
    if (turn !== latest) return;
    const body = new FormData(form);
    body.delete("sheet_file");
    const answer = await fetch(form.dataset.example, {method: "POST", body})
      .then(reply => reply.json()).catch(() => ({rows: [], order: "The example is not available."}));
    if (turn !== latest) return;
    const lines = form.querySelectorAll(".line");
    answer.rows.forEach((row, place) => {
      const output = lines[place].querySelector("output");
      lines[place].querySelector(".example input").placeholder = row.quantity;
      output.textContent = row.text;
      output.classList.toggle("mistake", row.is_mistake);
    });
    document.getElementById("example").textContent = answer.order;
  }

  form.addEventListener("input", update);
  update();
}

document.querySelectorAll("[data-example]").forEach(runExample);

// Choosing a file reads it at once, by the button that the field names.
document.addEventListener("change", event => {
  const button = event.target.dataset.readBy;
  if (button && event.target.files.length) document.getElementById(button).click();
});
