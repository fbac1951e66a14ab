// Polls /api/snapshot, and keeps the header and the list of symbols.

import { byId, compact, duration, fixed, html, ratioRange, sum, whole, words } from "./dom.js";
import { showDetail } from "./panels.js";

const PERIOD_MS = 1000;
const PATIENCE_MS = 10_000;
const LISTED = 100;

let seconds = 60;
let sort = "symbol";
let only = "";
let shown = null;
let request = null;
let timer = null;

/** The chosen symbol is kept in the address, so that a link or a reload opens on it. */
const chosen = () => new URLSearchParams(location.hash.slice(1)).get("symbol");

function notify(text) {
  byId("notice").hidden = !text;
  byId("notice").textContent = text;
}

function showHeader({ simulated, feeds, totals }) {
  byId("simulated").hidden = !simulated;
  byId("feeds").replaceChildren(
    ...Object.entries(feeds).map(([name, up]) =>
      html("span", { class: `pill ${up ? "good" : "bad"}` }, `● Feed ${up ? "up" : "down"}: ${name}`),
    ),
  );
  const parts = [
    `${whole(totals.received)} ticks`,
    `${whole(totals.events)} events`,
    `${whole(totals.refits.ok ?? 0)} refits`,
    ...Object.entries(totals.dropped).map(([reason, count]) => `${whole(count)} dropped (${words(reason)})`),
  ];
  byId("totals").textContent = parts.join(" · ");
}

function showSymbols({ symbols, match_count: matches, detail }) {
  // Rows are reused, so that a refresh takes neither the focus nor a click in progress.
  const list = byId("symbols");
  while (list.children.length > symbols.length) list.lastChild.remove();
  while (list.children.length < symbols.length) {
    list.append(html("li", {}, html("button", {}, [0, 1, 2, 3, 4].map(() => html("span", {})))));
  }
  symbols.forEach((row, index) => {
    const button = list.children[index].firstChild;
    const [name, intensity, ratio, age, state] = button.children;
    button.value = row.symbol;
    button.title = [row.symbol, ...(row.bursting ? ["bursting"] : []), ...row.flags.map(words)].join("\n");
    button.setAttribute("aria-current", row.symbol === detail?.symbol);
    name.textContent = row.symbol;
    intensity.textContent = compact(sum(row.intensity));
    const stale = row.flags.includes("stale_feed");
    intensity.className = row.bursting ? "bad" : stale ? "old" : "";
    ratio.textContent = ratioRange(row, "–");
    ratio.className = row.flags.length ? "warn" : "";
    age.textContent = row.feed?.age_seconds == null ? "–" : row.feed.age_seconds < 1 ? "<1 s" : duration(Math.round(row.feed.age_seconds));
    age.className = stale ? "bad" : "";
    const flags = row.flags.length ? `${row.flags.length} flag${row.flags.length > 1 ? "s" : ""}` : "";
    state.textContent = row.bursting ? "burst" : stale ? "stale" : flags;
    state.className = row.bursting || stale ? "bad" : "warn";
  });
  const hidden = matches - symbols.length;
  byId("more").textContent = hidden > 0 ? `${whole(hidden)} more; sort, filter or search to find them.` : "";
}

function showChoices(data, asked) {
  const counts = { "": data.symbol_count, flagged: data.flagged_count, bursting: data.bursting_count };
  for (const button of byId("filters").children) {
    const count = counts[button.value];
    button.setAttribute("aria-pressed", button.value === asked.only);
    button.dataset.count = whole(count);
    button.className = count && button.value ? (button.value === "flagged" ? "warn" : "bad") : "";
  }
  for (const button of byId("columns").children) {
    button.setAttribute("aria-pressed", asked.sort.replace("-", "") === button.value);
    button.dataset.arrow = asked.sort === button.value ? "↑" : asked.sort === `-${button.value}` ? "↓" : "";
  }
}

function show() {
  const { data, span, asked } = shown;
  showChoices(data, asked);
  showHeader(data);
  showSymbols(data);
  byId("detail").hidden = !data.detail;
  byId("empty").hidden = Boolean(data.detail);
  byId("empty").textContent = data.symbol_count ? "No symbol matches." : "Waiting for the first tick.";
  document.title = data.detail ? `${data.detail.symbol} · tickhawk` : "tickhawk";
  for (const button of byId("spans").children) button.setAttribute("aria-pressed", button.value == span);
  if (data.detail) showDetail(data.detail, data.flag_meanings, span);
}

async function fetchSnapshot(symbol, signal) {
  const query = new URLSearchParams({ brief: 1, limit: LISTED, seconds, sort, search: byId("search").value });
  const asked = { sort, only };
  if (only) query.set("only", only);
  if (symbol !== null) query.set("symbol", symbol);
  const response = await fetch(`api/snapshot?${query}`, { signal });
  if (response.status === 404 && symbol !== null) return fetchSnapshot(null, signal);
  if (!response.ok) throw new Error(`status ${response.status}`);
  return { data: await response.json(), span: seconds, asked, missing: symbol === chosen() ? null : chosen() };
}

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const own = (request = new AbortController());
  const patience = setTimeout(() => own.abort(), PATIENCE_MS);
  const answer = await fetchSnapshot(chosen(), own.signal).catch(() => null);
  clearTimeout(patience);
  if (own !== request) return;
  // A hidden tab asks for nothing, and starts again when it is shown.
  if (!document.hidden) timer = setTimeout(refresh, PERIOD_MS);
  document.body.classList.toggle("stale", !answer);
  if (!answer) {
    const age = shown ? ` What is shown is from ${shown.at.toISOString().slice(0, 19).replace("T", " ")} UTC.` : "";
    notify(`tickhawk does not answer; trying again.${age}`);
    return;
  }
  shown = { ...answer, at: new Date() };
  notify(answer.missing === null ? "" : `There is no symbol ${answer.missing} at present.`);
  show();
}

byId("symbols").addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button) location.hash = new URLSearchParams({ symbol: button.value });
});
byId("spans").addEventListener("click", ({ target }) => {
  if (target.value) seconds = Number(target.value);
  refresh();
});
byId("columns").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  // Names start from A, and figures from the highest.
  const first = target.value === "symbol" ? "symbol" : `-${target.value}`;
  sort = sort !== first ? first : first === "symbol" ? "-symbol" : target.value;
  refresh();
});
byId("filters").addEventListener("click", ({ target }) => {
  only = target.value ?? only;
  refresh();
});
byId("search").addEventListener("input", refresh);
addEventListener("hashchange", refresh);
addEventListener("resize", () => shown && show());
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
