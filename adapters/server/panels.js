// What the page shows of one symbol.

import { intensityChart, ratioChart, spells } from "./charts.js";
import { contextCharts, contextKey } from "./context.js";
import { byId, clock, compact, duration, fixed, html, muted, percent, ratioRange, stamp, sum, svg, whole, words } from "./dom.js";

const SPELLS_LISTED = 3;

/** These put every figure in doubt, so they are also shown above the charts. */
const FEED_FLAGS = ["stale_feed", "dropping_ticks", "gappy_feed", "doubled_ticks", "not_subscribed"];

const put = (id, ...children) => byId(id).replaceChildren(...children.filter((child) => child));

function table(headings, rows) {
  const line = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, line("th")(headings), rows.map(line("td")));
}

const figure = (name, value, note) =>
  value != null && html("div", {}, html("dt", {}, name), html("dd", {}, value, " ", html("small", {}, note)));

function figures(detail) {
  const { branching_ratio_interval: interval, health, imbalance } = detail;
  const stale = detail.flags.includes("stale_feed");
  const known = (value, digits) => (value == null ? null : fixed(value, digits));
  return [
    figure(stale ? "Intensity, not current" : "Intensity now", compact(sum(detail.intensity)), "/s"),
    figure("Branching ratio", ratioRange(detail, " to "), interval && `95%: ${interval.map((end) => fixed(end)).join("–")}`),
    figure("Adjusted", known(detail.branching_ratio_adjusted)),
    figure("Imbalance", known(imbalance)),
    figure("KS distance", known(health?.ks_statistic, 3)),
    figure("Gain over Poisson", known(health?.log_likelihood_gain), "nats"),
    figure("Gain from context", known(detail.context_gain), "nats"),
  ];
}

function key(detail) {
  const has = (name) => detail.history.some((point) => point[name] != null);
  const entry = (kind, text) =>
    html("span", {}, svg("svg", {}, svg("path", { class: kind, d: ["band", "range"].includes(kind) ? "M0 0h18v10H0" : "M0 5h18" })), text);
  return [
    has("ratio") && entry("estimate", "estimate"),
    has("floor") && entry("range", "floor to estimate"),
    has("upper") && entry("band", "95% interval"),
    has("adjusted") && entry("adjusted", "adjusted, where it differs"),
    has("ratio") && detail.truth && entry("truth", "truth"),
  ];
}

function matrix({ branching_matrix: rows, types, link }) {
  if (!rows) return muted(link ? `The ${link} link has no branching matrix.` : "None until the first fit.");
  const most = Math.max(...rows.flat(), 0.1);
  const cell = (target) => (value, source) => {
    const background = `color-mix(in srgb, var(--accent) ${(4 + (66 * value) / most).toFixed()}%, transparent)`;
    const title = `One ${types[source]} sets off ${fixed(value, 3)} ${types[target]}`;
    return html("td", { title, class: value < 0.005 ? "muted" : "", style: { background } }, fixed(value));
  };
  return html(
    "table",
    {},
    html("tr", {}, ["", ...types].map((type) => html("th", {}, type.replace(/[_:]/g, "\n")))),
    rows.map((row, target) => html("tr", {}, html("th", {}, words(types[target])), row.map(cell(target)))),
  );
}

function forecasts({ forecasts: all, status }) {
  if (!all.length) return muted(status === "ready" ? "None for this model." : "None until the first fit.");
  const chance = (p) => (p == null ? "–" : p > 0.995 ? ">99%" : `${fixed(100 * p, 0)}%`);
  const priced = all.some((f) => f.price_variance != null);
  return table(
    ["Next", "Expected", "At least one", ...(priced ? ["Variance of price"] : [])],
    all.map((f) => [
      duration(f.horizon),
      f.expected.includes(null) ? "–" : compact(sum(f.expected)),
      chance(f.probability_any),
      ...(priced ? [f.price_variance?.toPrecision(3) ?? "–"] : []),
    ]),
  );
}

function bursts(detail) {
  const newest = spells(detail).slice(-SPELLS_LISTED).reverse();
  if (!newest.length) return muted(detail.bursts ? `${whole(detail.bursts)} earlier.` : "None so far.");
  // A burst's end is reported with the next event, which may be long in coming.
  const open = detail.bursting ? html("b", { class: "bad" }, "ongoing") : "over";
  const lasted = ({ start, end }) => (end == null ? open : duration(end - start));
  return table(
    ["Start (UTC)", "Lasted", "Events", "Expected"],
    newest.map((s) => [clock(detail, s.start), lasted(s), whole(s.observed), compact(s.expected)]),
  );
}

function feed(detail) {
  const { feed: health, last_event_time: last, dropped } = detail;
  const [age, lag] = [health?.age_seconds, health?.lag_seconds];
  const reasons = Object.entries(dropped).map(([reason, count]) => `${whole(count)} ${words(reason)}`);
  return [
    figure("Newest event", last == null ? "none" : stamp({ time: last }), last != null && "UTC"),
    figure("Age", age == null ? null : duration(age)),
    figure("Lag", lag == null ? null : duration(Math.abs(lag)), lag < 0 ? "ahead" : "behind"),
    figure("Window lost to outages", percent(detail.outage_share)),
    figure("Dropped lately", health && percent(health.dropped_share)),
    figure("Dropped in all", whole(sum(Object.values(dropped))), reasons.join(", ")),
    figure("Crossed or empty books", detail.book?.bad_books ? whole(detail.book.bad_books) : null, "passed over"),
    figure("Sides inferred from quotes", detail.book?.inferred_sides ? whole(detail.book.inferred_sides) : null, "trades"),
  ];
}

function outages(detail) {
  if (!detail.outages.length) return muted("None.");
  const lasted = ([start, end]) => (end < 0 ? duration(end - start) : html("b", { class: "warn" }, "ongoing"));
  const rows = detail.outages.slice(-SPELLS_LISTED).reverse().map((span) => [clock(detail, span[0]), lasted(span)]);
  const earlier = detail.outages.length > rows.length && muted("There were more before these.");
  return html("div", {}, table(["Start (UTC)", "Lasted"], rows), earlier);
}

const item = (name, meaning) => html("li", {}, html("b", { class: "warn" }, `${name}. `), meaning);

const explained = (names, meanings) =>
  names.map((flag) => item(flag[0].toUpperCase() + words(flag.slice(1)), meanings[flag]));

function flags(detail, meanings) {
  const items = explained(detail.flags, meanings);
  if (detail.status !== "ready") items.unshift(item("Warming up", "The intensity is the plain mean rate."));
  return items.length ? html("ul", {}, items) : html("p", { class: "good" }, "None raised.");
}

export function showDetail(detail, meanings, seconds) {
  const held = `${whole(detail.window_events)} events in ${duration(detail.window_seconds)}`;
  put("symbol", detail.symbol);
  put("model", `${detail.kernel} kernel · ${held} · ${stamp(detail)} UTC`);
  put("span", detail.window_seconds < seconds && `; the window holds ${duration(detail.window_seconds)}`);
  put("figures", ...figures(detail));
  put("intensity", intensityChart(detail, byId("intensity").clientWidth));
  put("key", ...key(detail));
  put("ratio", ratioChart(detail, byId("ratio").clientWidth));
  put("matrix", matrix(detail));
  byId("context-card").hidden = !detail.context;
  if (detail.context) {
    put("context-key", ...contextKey(detail));
    put("context", ...contextCharts(detail, byId("context").clientWidth));
  }
  put("forecasts", forecasts(detail));
  put("surprise", detail.surprise != null && `${whole(detail.bursts)} so far · surprise now ${fixed(detail.surprise, 1)}`);
  put("bursts", bursts(detail));
  put("flags", flags(detail, meanings));
  put("warnings", ...explained(detail.flags.filter((flag) => FEED_FLAGS.includes(flag)), meanings));
  put("feed", ...feed(detail));
  put("outages", outages(detail));
}
