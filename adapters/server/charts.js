// The two time charts, as SVG. Their times are seconds from the snapshot, so at most 0.

import { clock, compact, muted, svg } from "./dom.js";

const LEFT = 74;
const RIGHT = 12;
const TOP = 8;
const AXIS = 20;
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];

const typeColour = (index) => `var(--type${index % 6})`;

const scale = (from, to, start, end) => (value) =>
  start + ((value - from) / (to - from)) * (end - start);

const path = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= least);
}

function valueAxis(y, top, step, left, right) {
  return Array.from({ length: Math.floor(top / step + 1e-9) + 1 }, (_, i) => [
    svg("path", { class: "grid", d: `M${left} ${y(i * step)}H${right}` }),
    svg("text", { x: left - 8, y: y(i * step) + 4, "text-anchor": "end" }, compact(i * step)),
  ]);
}

function timeAxis(detail, x, start, bottom) {
  const least = (-start * 110) / (x(0) - x(start));
  const step = TIME_STEPS.find((seconds) => seconds >= least) ?? least;
  const now = detail.time / 1e9;
  const labels = [];
  for (let time = Math.ceil((now + start) / step) * step; time <= now; time += step) {
    const at = x(time - now);
    if (at > x(0) - 14) break;
    labels.push(
      svg("path", { class: "grid", d: `M${at} ${bottom}v4` }),
      svg("text", { x: at, y: bottom + 16, "text-anchor": "middle" }, clock(detail, time - now + 0.01)),
    );
  }
  return labels;
}

/** Bursts as spells, oldest first; `end` is null while one lasts. */
export function spells(detail) {
  const found = [];
  for (const burst of detail.recent_bursts) {
    if (burst.phase === "end" && found.at(-1)?.end === null) found.pop();
    found.push({ ...burst, start: burst.since, end: burst.phase === "end" ? burst.time : null });
  }
  return found;
}

function burstShades(detail, x, start, bottom) {
  return spells(detail)
    .map((spell) => ({ ...spell, end: spell.end ?? (detail.bursting ? 0 : (detail.last_event_time - detail.time) / 1e9) }))
    .filter((spell) => spell.end > start)
    .map((spell) => {
      const left = x(Math.max(spell.start, start));
      const width = Math.max(x(spell.end) - left, 2);
      return [
        svg("rect", { class: "burst", x: left, y: TOP, width, height: bottom - TOP }),
        svg("text", { class: "bad", x: left - 5, y: TOP + 13, "text-anchor": "end" }, "burst"),
      ];
    });
}

function outageShades(detail, x, start, bottom) {
  return detail.outages
    .filter(([, end]) => end > start)
    .map(([from, end]) => {
      const left = x(Math.max(from, start));
      const width = Math.max(x(end) - left, 1);
      return [
        svg("rect", { class: "outage", x: left, y: TOP, width, height: bottom - TOP }),
        width > 50 && svg("text", { x: left + 5, y: TOP + 13 }, "outage"),
      ];
    })
    .flat();
}

/** One type's events. The more that share a mark, the stronger it is drawn. */
function rasterRow({ time, count }, x, top, height, colour) {
  const most = Math.max(...count, 1);
  const levels = ["", "", "", ""];
  time.forEach((at, i) => {
    const level = most === 1 ? 2 : Math.round((3 * Math.log(count[i])) / Math.log(most));
    levels[level] += `M${x(at).toFixed(1)} ${top}v${height}`;
  });
  return levels.map((d, level) =>
    svg("path", { class: "events", d, opacity: 0.4 + 0.2 * level, style: { stroke: colour } }),
  );
}

export function intensityChart(detail, width) {
  const { types, trace, raster } = detail;
  const seconds = Math.max(-trace.time[0], 0.001);
  const row = types.length > 12 ? 12 : 15;
  const floor = 180;
  const bottom = floor + 8 + row * types.length;
  const left = Math.min(Math.max(LEFT, 12 + 6 * Math.max(...types.map((t) => t.length))), width / 3);
  const x = scale(-seconds, 0, left, width - RIGHT);

  const levels = [trace.time.map(() => 0)];
  for (const values of trace.intensity) levels.push(values.map((v, i) => levels.at(-1)[i] + v));
  const highest = Math.max(...levels.at(-1)) || 1;
  const y = scale(0, highest * 1.04, floor, TOP);
  const edge = (level) => level.map((value, i) => [x(Math.max(trace.time[i], -seconds)), y(value)]);

  const layers = types.map((type, i) => {
    const colour = typeColour(i);
    const top = floor + 8 + row * i;
    const outline = path([...edge(levels[i + 1]), ...edge(levels[i]).reverse()]);
    return [
      svg("path", { class: "area", d: `${outline}Z`, opacity: 0.88, style: { fill: colour } }, svg("title", {}, type)),
      svg("text", { x: left - 8, y: top + row - 5, "text-anchor": "end", style: { fill: colour } }, type),
      ...rasterRow(raster[i], (time) => x(Math.max(time, -seconds)), top, row - 3, colour),
    ];
  });
  return svg(
    "svg",
    { width, height: bottom + AXIS, role: "img", "aria-label": "Intensity and events by type" },
    valueAxis(y, highest * 1.04, roundStep(highest / 5), left, width - RIGHT),
    burstShades(detail, x, -seconds, bottom),
    layers,
    outageShades(detail, x, -seconds, bottom),
    timeAxis(detail, x, -seconds, bottom),
  );
}

/** The stretches of `points` over which `name` is known. */
function stretches(points, name) {
  const found = [[]];
  for (const point of points) {
    if (point[name] == null) found.push([]);
    else found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}

/** A fit stays in force until the next, so its values run on through a long gap, and up to now. */
function inForce(history, stillInForce) {
  const gaps = history.slice(1).map((point, i) => point.time - history[i].time);
  const usual = [...gaps].sort((a, b) => a - b)[gaps.length >> 1];
  const points = history.flatMap((point, i) =>
    gaps[i] > 3 * usual ? [point, { ...point, time: point.time + gaps[i] - usual }] : [point],
  );
  return stillInForce ? [...points, { ...history.at(-1), time: 0 }] : points;
}

export function ratioChart(detail, width) {
  const { history, truth } = detail;
  if (!history.length) {
    const linear = detail.link == null || detail.link === "linear";
    return muted(linear ? "None until the first fit." : `The ${detail.link} link has no branching ratio.`);
  }
  const points = inForce(history, detail.status === "ready");
  const start = Math.min(history[0].time, -1);
  const bottom = 196;
  const left = 38;
  const top = 1.06 * Math.max(1, ...points.map((p) => Math.max(p.ratio, p.adjusted, Math.min(p.upper, 1.5))));
  const x = scale(start, 0, left, width - RIGHT);
  const y = scale(0, top, bottom, TOP);
  const edge = (stretch, name) => stretch.map((p) => [x(p.time), y(Math.min(Math.max(p[name], 0), top))]);
  const line = (name, kind) =>
    stretches(points, name).map((stretch) => svg("path", { class: kind, d: path(edge(stretch, name)) }));
  const band = (high, low, kind) =>
    stretches(points, low).map((stretch) =>
      svg("path", { class: kind, d: `${path([...edge(stretch, high), ...edge(stretch, low).reverse()])}Z` }),
    );
  return svg(
    "svg",
    { width, height: bottom + AXIS, role: "img", "aria-label": "Branching ratio over time" },
    valueAxis(y, top, roundStep(top / 5), left, width - RIGHT),
    svg("path", { class: "critical", d: `M${left} ${y(1)}H${width - RIGHT}` }),
    svg("text", { class: "bad", x: left + 4, y: y(1) + 13 }, "critical"),
    outageShades(detail, x, start, bottom),
    band("ratio", "floor", "range"),
    band("upper", "lower", "band"),
    truth && svg("path", { class: "truth", d: path(truth.time.map((t, i) => [x(t), y(truth.ratio[i])])) }),
    line("adjusted", "adjusted"),
    line("ratio", "estimate"),
    timeAxis(detail, x, start, bottom),
  );
}
