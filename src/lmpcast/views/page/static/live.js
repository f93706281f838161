// Follows the daemon: asks for its status each second, and for a view when there is news.
"use strict";

const POLL_MS = 1000;
const PATIENCE_MS = 15000;
const IDLE = {
  waiting: [
    "Waiting",
    "No run yet. The first needs telemetry, and a net-load forecast that covers its time.",
  ],
  standby: [
    "Standby",
    "This instance does not own this market. Its forecasts are on the page of the one that does.",
  ],
};

const live = {
  choice: linkedChoice(),
  catalogues: new Map(),
  shown: null,
  isBusy: false,
  isWanted: false,
};
const panels = new ForecastPanels((change) => choose({ ...live.choice, ...change }));

function choose(choice) {
  linkChoice((live.choice = choice));
  refresh();
}

async function ask(path) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

// Gives a function that draws what was fetched, so that a fault in drawing is not taken for a lost daemon.
async function fetchNews() {
  const asked = live.choice;
  const status = await ask("status");
  const market = status.markets.find(({ name }) => name === asked.market) ?? status.markets[0];
  const identity = (choice) => JSON.stringify([market.name, market.version, choice]);
  if (market.state !== "live" || identity(asked) === live.shown)
    return () => drawStatus(status, market);
  if (!live.catalogues.has(market.name))
    live.catalogues.set(market.name, await ask(`${market.name}/catalogue`));
  const view = await ask(`${market.name}/view?${new URLSearchParams(asked)}`);
  return () => {
    if (view) {
      // The daemon's defaults are kept, or the panels would change their subjects with each run.
      const settled = { market: market.name, ...view.choice };
      if (live.choice === asked) live.choice = settled;
      live.shown = identity(settled);
      panels.draw(view, live.catalogues.get(market.name));
    }
    drawStatus(status, market);
  };
}

// One request at a time; whatever is chosen meanwhile is fetched next.
async function refresh() {
  live.isWanted = true;
  if (live.isBusy) return;
  live.isBusy = true;
  try {
    while (live.isWanted) {
      live.isWanted = false;
      (await fetchNews().catch(() => drawLoss))();
    }
  } finally {
    live.isBusy = false;
  }
}

function drawState(text, kind) {
  if (byId("state").textContent !== text) say("state", text);
  Object.assign(byId("state"), { className: `pill ${kind}`, hidden: false });
}

function drawLoss() {
  live.catalogues.clear(); // it may come back with another case
  live.shown = null;
  drawState("Disconnected", "warning");
  const kept = panels.view ? " This is the last run that it gave." : "";
  drawNotices([[`The daemon does not answer.${kept}`, "warning"]]);
}

function drawStatus({ markets, obstacles }, market) {
  const select = byId("market");
  const names = markets.map(({ name }) => name);
  if (String([...select.options].map((option) => option.value)) !== String(names)) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (select.value !== market.name && !live.isWanted) select.value = market.name;
  select.hidden = names.length === 1;
  say("market-name", select.hidden ? market.name : "");
  document.title = `${market.name} · lmpcast`;
  const unready = obstacles.length && [`Not ready: ${obstacles.join("; ")}.`, "warning"];
  if (market.state !== "live" || panels.view?.overview.market !== market.name) {
    const [state, reason] = IDLE[market.state] ?? IDLE.waiting;
    const isStarting = market.state === "standby" && unready;
    live.shown = null;
    panels.hide();
    drawState(isStarting ? "Not ready" : state, "");
    return drawNotices([unready, !isStarting && [reason, ""]]);
  }
  const { overview } = panels.view;
  const isStale = overview.stale || market.overdue;
  drawState(isStale ? "Stale" : "Live", isStale ? "warning" : "good");
  const silence = `No new run for ${counted(Math.round(market.age_seconds / 60), "minute")}.`;
  drawNotices([unready, market.overdue && [silence, "warning"], ...runNotices(overview)]);
}

byId("links").hidden = false;
byId("market").onchange = (event) => choose({ market: event.target.value });
addEventListener("hashchange", () => choose(linkedChoice()));
setInterval(() => live.isBusy || refresh(), POLL_MS);
refresh();
