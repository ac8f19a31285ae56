// Shows the value of the mark nearest to the pointer. Marks are [x, y, text], in pixels.
const tip = document.body.appendChild(Object.assign(document.createElement("div"), { id: "tip", hidden: true }));
const REACH = 40;

function showNearest(event, marks) {
  const box = event.currentTarget.getBoundingClientRect();
  const [x, y] = [event.clientX - box.left, event.clientY - box.top];
  let nearest, least = REACH;
  for (const mark of marks) {
    const distance = Math.hypot(mark[0] - x, mark[1] - y);
    if (distance < least) [nearest, least] = [mark, distance];
  }
  tip.hidden = !nearest;
  if (!nearest) return;
  tip.textContent = nearest[2];
  const left = Math.min(box.left + nearest[0] + 10, document.documentElement.clientWidth - tip.offsetWidth - 4);
  tip.style.left = `${scrollX + Math.max(left, 4)}px`;
  tip.style.top = `${scrollY + box.top + nearest[1] - tip.offsetHeight - 8}px`;
}

function hoverable(element, marks) {
  for (const name of ["pointermove", "pointerdown"]) element.addEventListener(name, (event) => showNearest(event, marks()));
  element.addEventListener("pointerleave", (event) => (tip.hidden ||= event.pointerType === "mouse"));
}

for (const values of document.querySelectorAll("figure img + script")) {
  const image = values.previousElementSibling;
  let marks; // in thousandths of the picture
  hoverable(image, () =>
    (marks ??= JSON.parse(values.textContent)).map(([x, y, text]) => [(x * image.width) / 1000, (y * image.height) / 1000, text]),
  );
}
