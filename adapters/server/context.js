// What --context has learnt: each type's mean factor against imbalance, spread and age.

import { html, muted, svg, words } from "./dom.js";

const [LEFT, RIGHT, TOP, BOTTOM, HEIGHT] = [40, 24, 8, 140, 176];

function factorChart({ title, classes, factors }, types, width) {
  const logs = factors.flat().filter((factor) => factor > 0).map(Math.log2);
  if (!logs.length) return muted("Not seen yet, or not in this feed.");
  const reach = Math.min(Math.ceil(Math.max(...logs.map(Math.abs), 1)), 4);
  const x = (index) => LEFT + (index * (width - LEFT - RIGHT)) / (classes.length - 1);
  const y = (log) => TOP + ((reach - Math.min(Math.max(log, -reach), reach)) * (BOTTOM - TOP)) / (2 * reach);
  const levels = [-reach, 0, reach].map((log) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(log)}H${width - RIGHT}` }),
    svg("text", { x: LEFT - 8, y: y(log) + 4, "text-anchor": "end" }, log < 0 ? `÷${2 ** -log}` : `×${2 ** log}`),
  ]);
  const step = classes.length > 7 ? 3 : 1;
  const labels = classes.map((name, i) => i % step === 0 && svg("text", { x: x(i), y: BOTTOM + 16, "text-anchor": "middle" }, name));
  const curves = types.map((type, column) => {
    const points = factors.flatMap((row, i) => (row[column] > 0 ? [`${x(i).toFixed(1)} ${y(Math.log2(row[column])).toFixed(1)}`] : []));
    const style = { stroke: `var(--type${column % 6})` };
    return points.length > 0 && svg("path", { class: "factor", d: `M${points[0]}L${points.join("L")}`, style }, svg("title", {}, type));
  });
  const name = svg("text", { x: (LEFT + width - RIGHT) / 2, y: HEIGHT - 3, "text-anchor": "middle" }, title);
  return svg("svg", { width, height: HEIGHT, role: "img", "aria-label": `Factor against ${title}` }, levels, labels, curves, name);
}

export function contextCharts({ context, types }, width) {
  // A scroll bar may yet take some of the width.
  const each = width > 700 ? Math.floor(width / context.length) - 8 : width;
  return context.map((axis) => html("div", { style: { width: `${each}px` } }, factorChart(axis, types, each)));
}

export const contextKey = ({ types }) =>
  types.map((type, i) => html("span", { style: { color: `var(--type${i % 6})` } }, words(type)));
