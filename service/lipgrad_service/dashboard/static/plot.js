// Plotly in the page's colours. It is large, so it is fetched only when a chart is first shown.

import { ApiError } from "./api.js";
import { el, fill, hint } from "./dom.js";
import { shortened } from "./format.js";

let loading;

export function loadPlotly() {
  return (loading ??= new Promise((load, reject) => {
    function error() {
      loading = undefined;
      reject(new ApiError(0, "the charts could not be fetched"));
    }
    document.head.append(el("script", { src: "assets/plotly.min.js", load, error }));
  }));
}

/** Plotly reads labels as a subset of HTML. All users' text must pass through here. */
export function literal(text, most = 40) {
  return shortened(text, most).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** Plotly ignores time zones, so it gets the wall clock of the visitor. */
export function localTime(iso) {
  const time = new Date(iso);
  return new Date(time - 60_000 * time.getTimezoneOffset()).toISOString().slice(0, -1);
}

const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomOut2d", "autoScale2d", "toImage"]],
};

/** `onPick` gets the `customdata` of a point that is clicked. */
export function chart(label, onPick) {
  const [area, caption] = [el("div.chart", { role: "img", "aria-label": label, hidden: "" }), hint("Loading…")];
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 8 },
    gridcolor: colour("line"),
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    minorloglabels: "complete",
    nticks: 6,
    ...rest,
  });

  /** The visitor's zoom stays for as long as `view` is the same. */
  async function draw(text, traces, { x, y, shapes = [], view = "fixed" } = {}) {
    fill(caption, text);
    area.hidden = !traces;
    if (!traces || !area.isConnected) return;
    const layout = {
      uirevision: view,
      xaxis: axis(x),
      yaxis: axis(y),
      shapes,
      margin: { l: 10, r: 10, t: 34, b: 10 },
      font: { family: "system-ui, sans-serif", color: colour("soft") },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger must scroll.
    };
    await window.Plotly.react(area, traces, layout, CONFIG);
    area.removeAllListeners?.("plotly_click");
    area.on?.("plotly_click", ({ points: [{ customdata }] }) => customdata && onPick(customdata));
  }
  return { nodes: [area, caption], draw };
}
