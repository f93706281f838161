// A forecast report: the live page's panels, on slices that the file itself holds.
"use strict";

const report = JSON.parse(byId("data").textContent);
const panels = new ForecastPanels((change) => {
  const choice = { ...panels.view.choice, ...change };
  linkChoice(choice);
  show(choice);
});

function show(wanted) {
  const view = { overview: report.overview, choice: {} };
  for (const [kind, slices] of Object.entries(report.slices)) {
    view.choice[kind] = Object.hasOwn(slices, wanted[kind]) ? wanted[kind] : report.choice[kind];
    view[kind] = slices[view.choice[kind]];
  }
  panels.draw(view, report.catalogue);
  if (report.what_if) drawWhatIf(report.what_if, panels);
}

const leftOut = Object.entries({ bus: "buses", line: "lines", unit: "units" })
  .filter(([kind]) => report.left_out[kind])
  .map(([kind, noun]) => `${figure(report.left_out[kind], 0)} ${noun}`);
const omission = `To stay small, this report leaves out the most certain ${leftOut.join(" and ")}.`;

say("market-name", report.overview.market);
document.title = `${report.overview.market} as of ${moment(report.overview.as_of)} · lmpcast`;
drawNotices([...runNotices(report.overview), leftOut.length && [omission, ""]]);
if (report.what_if) onNewLook(() => drawWhatIf(report.what_if, panels));
addEventListener("hashchange", () => show(linkedChoice()));
show(linkedChoice());
