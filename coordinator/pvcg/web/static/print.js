// Prints one award alone, since the rest of its page shows other suppliers' prices.
"use strict";
document.addEventListener("click", event => {
  const award = event.target.closest("[data-print]")?.closest(".award");
  if (!award) return;
  document.querySelector("body > .award")?.remove();
  document.body.append(award.cloneNode(true));
  print();
});
addEventListener("afterprint", () => document.querySelector("body > .award")?.remove());
