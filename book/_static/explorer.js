// Draws the explorer of the comparison chapter. Every number comes from that page's data block.
document.addEventListener("DOMContentLoaded", () => {
  const root = document.getElementById("forecast-explorer");
  if (!root) return;
  const { leads, levels, models } = JSON.parse(document.getElementById("explorer-data").textContent);
  const first = Object.values(models)[0];
  const slider = (name, label, size, value) =>
    `<label><span>${label}: <output id="shown-${name}"></output></span>
     <input name="${name}" type="range" min="0" max="${size - 1}" value="${value}"></label>`;
  root.innerHTML = `<form>
      <label><span>model</span><select name="model">
        ${Object.keys(models).map((name) => `<option>${name}</option>`).join("")}</select></label>
      ${slider("b", "b", first.b.length, 2)}
      ${slider("V", "first V", first.V.length, 1)}
      ${slider("lead", "lead", leads.length, 4)}
    </form>
    <svg viewBox="0 0 360 270" role="img" aria-label="Fan chart of one simulated forecast"></svg>
    <svg viewBox="0 0 360 270" role="img" aria-label="Predictive density at the chosen lead"></svg>
    <p aria-live="polite"></p>`;
  const form = root.querySelector("form");
  const [fan, density] = root.querySelectorAll("svg");
  const box = { left: 48, right: 348, top: 12, bottom: 228 };

  function ticks([from, to]) {
    const low = Math.min(from, to), high = Math.max(from, to);
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = power * [1, 2, 5, 10].find((k) => (high - low) / (k * power) <= 6);
    const found = [];
    for (let i = Math.ceil(low / step); i * step <= high; i++) found.push(+(i * step).toFixed(6));
    return found;
  }

  // Returns the axes as SVG, and a function from data to a list of SVG points.
  function frame(xRange, yRange, xLabel, yLabel) {
    const scale = ([a, b], from, to) => (v) => from + ((v - a) / (b - a)) * (to - from);
    const x = scale(xRange, box.left, box.right), y = scale(yRange, box.bottom, box.top);
    const text = (at, anchor, words) => `<text ${at} text-anchor="${anchor}">${words}</text>`;
    const axes = [
      `<path d="M${box.left} ${box.top}V${box.bottom}H${box.right}" fill="none" stroke="black"/>`,
      ...ticks(xRange).map((v) => text(`x="${x(v)}" y="${box.bottom + 16}"`, "middle", v)),
      ...ticks(yRange).map((v) => text(`x="${box.left - 5}" y="${y(v) + 4}"`, "end", v)),
      text('x="198" y="264"', "middle", xLabel),
      text('transform="translate(13 120) rotate(-90)"', "middle", yLabel),
    ].join("");
    return [axes, (xs, ys) => xs.map((v, i) => `${x(v)},${y(ys[i])}`).join(" ")];
  }

  const line = (points, colour) =>
    `<polyline points="${points}" fill="none" stroke="${colour}" stroke-width="1.6"/>`;

  function draw() {
    const model = models[form.elements.model.value];
    const [b, V, now] = ["b", "V", "lead"].map((name) => +form.elements[name].value);
    const run = model.runs[b][V], all = run.x.flat();
    const range = [Math.min(...all), Math.max(...all)];
    const column = (level) => run.x.map((row) => row[levels.indexOf(level)]);
    const shown = { b: model.b[b], V: model.V[V], lead: `${leads[now]} h` };
    for (const name in shown) root.querySelector(`#shown-${name}`).textContent = shown[name];

    let [axes, points] = frame([leads[0], 0], range, "lead (hours to go)", model.label);
    const bands = [[0.005, 0.995, "#d7e6f5"], [0.05, 0.95, "#abd0e6"], [0.25, 0.75, "#6aaed6"]];
    fan.innerHTML = bands.map(([low, high, colour]) => {
      const outline = points([...leads, ...[...leads].reverse()], [...column(low), ...column(high).reverse()]);
      return `<polygon points="${outline}" fill="${colour}"/>`;
    }).join("") + line(points(leads, run.m), "black") +
      line(points([leads[now], leads[now]], range), "#D55E00") + axes;

    const peak = 1.05 * Math.max(...run.pdf[now], ...run.pdf[0]), known = run.V[now] === 0;
    [axes, points] = frame(range, [0, peak], model.label, "density");
    const current = known ? points([run.m[now], run.m[now]], [0, peak]) : points(run.x[now], run.pdf[now]);
    density.innerHTML = line(points(run.x[0], run.pdf[0]), "#999") + line(current, "#D55E00") + axes;

    const [low, high] = [0.05, 0.95].map((level) => column(level)[now].toFixed(2));
    root.querySelector("p").textContent =
      `At ${leads[now]} h, m = ${run.m[now].toFixed(2)} and V = ${run.V[now]}. ` +
      (known ? "V is used up, and the outcome is known." : `The 90% interval is ${low} to ${high}.`) +
      ` The grey curve is the density at ${leads[0]} h.`;
  }

  form.addEventListener("input", draw);
  draw();
});
