// Names what is under the pointer on a chart. The chart's SVG lists its own points in <desc>.
"use strict";
const TIP_REACH = 0.06;  // of the chart's width
const tipsOf = new WeakMap();
const tip = document.body.appendChild(element("div", {className: "tip", role: "tooltip", hidden: true}));

async function loadTips(source) {
  const text = source.startsWith("data:")
    ? new TextDecoder().decode(Uint8Array.from(atob(source.split(",")[1]), letter => letter.charCodeAt(0)))
    : await (await fetch(source)).text();
  return JSON.parse(atob(text.match(/<desc id="tips">([^<]*)</)?.[1] ?? "W10="));
}

// A point is a box, in shares of the chart's size; most boxes have no area.
function distance([left, top, right, bottom], x, y, aspect) {
  return Math.hypot(Math.max(left - x, x - right, 0), Math.max(top - y, y - bottom, 0) * aspect);
}

async function showTip(event) {
  const image = event.target;
  if (!image.matches?.("figure img")) return void (tip.hidden = true);
  if (!tipsOf.has(image)) tipsOf.set(image, loadTips(image.src).catch(() => []));
  const frame = image.getBoundingClientRect(), aspect = frame.height / frame.width;
  const x = (event.clientX - frame.left) / frame.width, y = (event.clientY - frame.top) / frame.height;
  let nearest = null, least = TIP_REACH;
  for (const [box, words] of await tipsOf.get(image)) {
    const away = distance(box, x, y, aspect);
    if (away < least) [nearest, least] = [words, away];
  }
  tip.hidden = nearest === null;
  tip.textContent = nearest;
  tip.style.left = `${Math.max(Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 8), 0)}px`;
  tip.style.top = `${event.clientY + 16}px`;
}

for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, showTip);
