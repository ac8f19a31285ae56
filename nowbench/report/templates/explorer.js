const data = JSON.parse(document.getElementById("explorer-data").textContent);
const $ = (id) => document.getElementById(id);
const [levels, horizons] = [data.levels.length, data.horizons.length];
const middle = Math.floor(levels / 2);
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const INK = "#1a1a1a", KNOWN = "#8a8a8a";
const iso = (day) => new Date(day * 864e5).toISOString().slice(0, 10);
const range = (length) => Array.from({ length }, (_, index) => index);
let stratum, marks = [];

// The reverse of pack() in explorer.py.
async function unpack(text, length, width, digits) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const changes = new Float64Array(length), values = new Float64Array(length);
  for (let i = 0, sum = 0; i < length; i++) {
    let code = 0;
    for (let at = bytes.length - length + i; at >= length; at -= length) code = code * 256 + bytes[at];
    changes[i] = (code % 2 ? -(code + 1) / 2 : code / 2) + (i < width ? 0 : changes[i - width]);
    sum += changes[i];
    values[i] = bytes[i] ? NaN : sum / 10 ** digits;
  }
  return values;
}

async function chooseStratum() {
  const packed = data.strata[$("stratum").selectedIndex], dates = data.dates.length;
  const { name, digits } = packed;
  const [values, known, finals, targetDays] = await Promise.all([
    unpack(packed.values, data.models.length * dates * levels * horizons, horizons, digits),
    unpack(packed.known, dates * data.back, data.back, digits),
    unpack(packed.finals, data.targets.length * data.days.length, data.days.length, digits),
    unpack(packed.targetDays, dates * horizons, horizons, 0),
  ]);
  if (packed !== data.strata[$("stratum").selectedIndex]) return; // another was chosen meanwhile
  stratum = { name, digits, values, known, finals, targetDays };
  draw();
}

// Series are lists of [day, value]. Names only ever enter the page as text.
function finalSeries() {
  const start = Math.max($("target").selectedIndex, 0) * data.days.length;
  return data.days.map((day, i) => [day, stratum.finals[start + i] ?? NaN]);
}

function knownSeries(date) {
  const first = data.days.indexOf(data.newest[date]) + 1 - data.back;
  return range(data.back).map((i) => [data.days[first + i], stratum.known[date * data.back + i]]);
}

function modelSeries(model, date) {
  const start = (model * data.dates.length + date) * levels * horizons;
  const day = (h) => stratum.targetDays[date * horizons + h];
  const used = range(horizons).filter((h) => !isNaN(day(h)));
  return range(levels).map((l) => used.map((h) => [day(h), stratum.values[start + l * horizons + h]]));
}

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const given = (series) => series.filter(([, value]) => !isNaN(value));
const scale = (from, to, low, high) => (value) => low + ((value - from) / (to - from || 1)) * (high - low);

function stretches(series) {
  const found = [[]];
  for (const point of series) isNaN(point.at(-1) + point[1]) ? found.push([]) : found.at(-1).push(point);
  return found.filter((points) => points.length);
}

function line(svg, series, x, y, attributes) {
  for (const points of stretches(series)) {
    const [day, value] = points[0];
    if (points.length === 1) add(svg, "circle", { cx: x(day), cy: y(value), r: 3, fill: attributes.stroke });
    const path = points.map(([day, value]) => `${x(day)},${y(value)}`).join(" ");
    add(svg, "polyline", { points: path, fill: "none", "stroke-width": 2, ...attributes });
  }
}

function band(svg, lower, upper, x, y, fill) {
  for (let points of stretches(lower.map((point, i) => [...point, upper[i][1]]))) {
    if (points.length === 1) points = [-0.3, 0.3].map((d) => points[0].with(0, points[0][0] + d * data.step));
    const edge = (side) => points.map((point) => `${x(point[0])},${y(point[side])}`);
    add(svg, "polygon", { points: [...edge(1), ...edge(2).reverse()].join(" "), fill, opacity: 0.22 });
  }
}

function valueTicks(values) {
  const low = values.reduce((a, b) => Math.min(a, b), 0), high = values.reduce((a, b) => Math.max(a, b), 0) || 1;
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= (high - low) / 6);
  const first = Math.floor(low / step);
  return range(Math.ceil(high / step) - first + 1).map((i) => (first + i) * step);
}

// Months, quarters and years are dated at their last day, so that is where their ticks stand.
function dateTicks(svg, first, last, x, top, width) {
  const needed = ((last - first) * 95) / width, slow = data.step >= 28;
  const days = !slow && [1, 2, 7, 14, 28].find((size) => size >= needed);
  const months = [1, 2, 3, 6, 12, 24, 60].find((size) => size * 31 >= Math.max(needed, data.step)) ?? 240;
  const parts = (day) => iso(day).split("-").map(Number);
  const anchor = slow ? parts(data.newest[0])[1] : 1;
  for (let day = Math.ceil(first); day <= last; day++) {
    const [year, month, number] = parts(day);
    const between = days ? (day + 3) % days : parts(day + slow)[2] > 1 || (12 * year + month - anchor) % months;
    if (between || x(day) < 35 || x(day) > width - 35) continue;
    let name = `${slow ? "" : number} ${MONTHS[month - 1]}`;
    if (data.step === 91 && month % 3 === 0) name = `Q${month / 3}`;
    if (data.step === 365 && month === 12) name = "";
    add(svg, "line", { x1: x(day), x2: x(day), y1: top, y2: top + 4, stroke: KNOWN });
    add(svg, "text", { x: x(day), y: top + 17, "text-anchor": "middle" }, `${name} ${year}`.trim());
  }
}

function drawChart(date, known, finals, models) {
  const svg = $("chart"), width = svg.clientWidth, bottom = svg.clientHeight - 26;
  svg.replaceChildren();
  const ahead = Math.max(data.horizons.at(-1) + 1, data.back / 8);
  const earliest = given([...known, ...finals, ...models.flatMap((m) => m.series[middle])]).map(([day]) => day);
  const first = Math.max(known[0][0], Math.min(data.dates[date] - data.step, ...earliest));
  const last = data.dates[date] + ahead * data.step;
  finals = finals.filter(([day]) => day >= first && day <= last);
  const points = given([...known, ...finals, ...models.flatMap((model) => model.series.flat())]);
  const ticks = valueTicks(points.map(([, value]) => value));
  const x = scale(first, last, 62, width - 8), y = scale(ticks[0], ticks.at(-1), bottom, 26);
  const notation = ticks.at(-1) >= 1e6 ? "compact" : "standard";
  for (const tick of ticks) {
    add(svg, "line", { x1: x(first), x2: x(last), y1: y(tick), y2: y(tick), stroke: tick ? "#e6e6e6" : KNOWN });
    const text = tick.toLocaleString("en", { notation, maximumSignificantDigits: 6 });
    add(svg, "text", { x: 55, y: y(tick) + 4, "text-anchor": "end" }, text);
  }
  add(svg, "text", { x: 0, y: 12 }, data.quantity);
  dateTicks(svg, first, last, x, bottom, width);
  const today = x(data.dates[date]);
  add(svg, "line", { x1: today, x2: today, y1: 18, y2: bottom, stroke: INK, "stroke-dasharray": "4 3" });
  add(svg, "text", { x: Math.min(today, width - 44), y: 12, "text-anchor": "middle" }, "nowcast date");
  for (const { series, colour } of models) {
    for (const level of range(middle)) band(svg, series[level], series.at(-1 - level), x, y, colour);
  }
  line(svg, known, x, y, { stroke: KNOWN, class: "known" });
  line(svg, finals, x, y, { stroke: INK, class: "final" });
  for (const { series, colour, dashed } of models) {
    line(svg, series[middle], x, y, { stroke: colour, class: "median", "stroke-dasharray": dashed ? "6 3" : "none" });
  }
  const shown = (value) => value.toLocaleString("en", { maximumFractionDigits: stratum.digits });
  const mark = (name, ends = () => "") => ([day, value], i) => [x(day), y(value), `${name}, ${iso(day)}: ${shown(value)}${ends(i)}`];
  marks = [...known.map(mark("known")), ...finals.map(mark("final"))];
  for (const { id, series } of models) {
    const ends = (i) => (isNaN(series[0][i][1]) || !middle ? "" : ` (${shown(series[0][i][1])} to ${shown(series.at(-1)[i][1])})`);
    marks.push(...series[middle].map(mark(id, ends)));
  }
}

const overviewScale = () => scale(data.dates[0], data.dates.at(-1), 8, $("overview").clientWidth - 8);

function drawOverview(date, finals) {
  const svg = $("overview"), x = overviewScale();
  svg.replaceChildren();
  const values = given(finals).map(([, value]) => value);
  line(svg, finals, x, scale(Math.min(0, ...values), Math.max(0, ...values), 52, 6), { stroke: INK, "stroke-width": 1 });
  dateTicks(svg, data.dates[0], data.dates.at(-1), x, 54, svg.clientWidth);
  const today = x(data.dates[date]);
  add(svg, "line", { x1: today, x2: today, y1: 0, y2: 56, stroke: "#0b5d94", "stroke-width": 3 });
}

function drawTable(known, finals, models) {
  const table = $("values"), digits = stratum.digits;
  table.replaceChildren();
  const text = (series, day) => {
    const value = series.find((point) => point[0] === day)?.[1] ?? NaN;
    return isNaN(value) ? "" : value.toLocaleString("en", { maximumFractionDigits: digits });
  };
  const columns = [["Known then", known], ["Final", finals]].filter(([, series]) => given(series).length);
  const percent = +(100 * (data.levels.at(-1) - data.levels[0])).toFixed(1);
  const titles = models.map((m) => `${m.id} ${m.mark}`.trim() + (middle ? ` (${percent}% interval)` : ""));
  const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
  for (const title of ["Target date", ...columns.map(([name]) => name), ...titles]) add(head, "th", {}, title);
  for (const [day] of (models[0]?.series[0] ?? given(known)).toReversed()) {
    const cells = models.map(({ series }) => {
      const [low, median, high] = [series[0], series[middle], series.at(-1)].map((own) => text(own, day));
      return middle && low && high ? `${median} (${low} to ${high})` : median;
    });
    const row = add(body, "tr");
    for (const cell of [iso(day), ...columns.map(([, own]) => text(own, day)), ...cells]) add(row, "td", {}, cell);
  }
}

function draw() {
  if (!stratum) return;
  const date = Number($("date").value), known = knownSeries(date), finals = finalSeries();
  const models = data.models.map((model, index) => ({ ...model, series: modelSeries(index, date) }));
  for (const { series, box } of models) {
    const absent = !given(series.flat()).length;
    box.parentElement.classList.toggle("absent", absent);
    box.parentElement.title = absent ? "No nowcast for this stratum and date" : "";
  }
  const chosen = models.filter((model) => model.box.checked);
  $("shown-date").textContent = iso(data.dates[date]);
  $("date").setAttribute("aria-valuetext", iso(data.dates[date]));
  drawChart(date, known, finals, chosen);
  drawOverview(date, finals);
  drawTable(known, finals, chosen);
  $("model-labels").replaceChildren();
  for (const { id, mark, label } of chosen) {
    if (label) add($("model-labels"), "p", { class: "footnote" }, `${mark} ${id}: ${label}`);
  }
  $("chart").dataset.stratum = stratum.name;
}

function drag(event) {
  if (!event.buttons) return;
  const x = overviewScale(), at = event.clientX - $("overview").getBoundingClientRect().left;
  const distances = data.dates.map((day) => Math.abs(x(day) - at));
  $("date").value = distances.indexOf(Math.min(...distances));
  draw();
}

for (const { name } of data.strata) add($("stratum"), "option", {}, name);
for (const target of data.targets) add($("target"), "option", {}, target);
for (const model of data.models) {
  const label = add($("models"), "label");
  model.box = add(label, "input", { type: "checkbox", value: model.id });
  model.box.checked = model.shown;
  add(label, "i", { style: `background:${model.colour}`, class: model.dashed ? "dashed" : "" });
  label.append(`${model.id} ${model.mark}`.trim());
}
$("date").value = Math.floor(data.dates.length / 2);
$("stratum").addEventListener("change", chooseStratum);
for (const id of ["target", "models", "date"]) $(id).addEventListener("input", draw);
$("overview").addEventListener("pointerdown", (event) => {
  $("overview").setPointerCapture(event.pointerId);
  drag(event);
});
$("overview").addEventListener("pointermove", drag);
hoverable($("chart"), () => marks);
window.addEventListener("resize", draw);
chooseStratum();
