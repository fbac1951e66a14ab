// Building elements and formatting figures. Strings become text nodes here, never markup.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child));
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const muted = (text) => html("p", { class: "muted" }, text);

export const sum = (values) => values.reduce((total, value) => total + value, 0);

export const fixed = (value, digits = 2) => (value == null ? "–" : value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));

export const whole = (value) => Math.round(value).toLocaleString("en-US");

const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

/** Three digits, as 0.123, 12.3 or 1.23K. */
export const compact = (value) => COMPACT.format(value < 0.001 ? 0 : value);

export const words = (name) => name.replaceAll("_", " ");

export function duration(seconds) {
  if (seconds < 1) return `${compact(seconds * 1000)} ms`;
  if (seconds < 120) return `${compact(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${compact(seconds / 3600)} h` : `${compact(seconds / 86_400)} d`;
}

export const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${compact(100 * share)}%`);

/** The date and time in UTC, `offset` seconds from a snapshot. */
export const stamp = (detail, offset = 0) =>
  new Date(detail.time / 1e6 + offset * 1000).toISOString().slice(0, 19).replace("T", " ");

/** The time of day; with its date too, if that is not the snapshot's. */
export function clock(detail, offset = 0) {
  const full = stamp(detail, offset);
  return full.slice(0, 10) === stamp(detail).slice(0, 10) ? full.slice(11) : full.slice(5, 16);
}

export const ratioRange = ({ branching_ratio: ratio, branching_ratio_floor: floor }, between) =>
  floor == null ? fixed(ratio) : `${fixed(floor)}${between}${fixed(ratio)}`;
