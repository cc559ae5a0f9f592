// Prints one award alone, since the rest of its page shows other suppliers' prices.
"use strict";
document.addEventListener("click", event => {
  const award = event.target.closest("[data-print]")?.closest(".award");
  if (!award) return;
  document.querySelector("body > .award")?.remove();
  const copy = document.body.appendChild(award.cloneNode(true));
  copy.querySelector("table").classList.remove("stacked");  // paper is wider than a phone
  print();
});
addEventListener("afterprint", () => document.querySelector("body > .award")?.remove());
