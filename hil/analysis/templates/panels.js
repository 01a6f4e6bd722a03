// The report's panels: every trial's series on one time axis, drawn by Plotly.

const DASHES = ["none", "7px,3px", "2px,2px", "9px,3px,2px,3px"];  // for when the colours run out
const GREY = "#57606a";

/** Plotly reads tags and entities in the text that it is given. */
function asText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%", "&#37;");
}

/** The last index of the sorted `values` that is at or before `value`, or else 0. */
function indexAt(values, value) {
  let low = 0;
  let high = values.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The words for what the trials have: `some` if all are `like` that, `none` if none is, and else `mixed`. */
function wording(trials, like, some, none, mixed) {
  if (trials.every(like)) return some;
  return trials.some(like) ? mixed : none;
}

class Panels {
  constructor(element, trials) {
    this.element = element;
    this.trials = trials;
    const style = getComputedStyle(element);
    this.left = parseFloat(style.getPropertyValue("--left"));
    this.right = parseFloat(style.getPropertyValue("--right"));
    const length = trials.some(trial => trial.radius >= 1) ? {unit: "m", scale: 1} : {unit: "mm", scale: 1000};
    const force = {unit: "N", scale: 1};
    const link = wording(trials, trial => trial.byRange, "Critical link", "Longest link", "Longest or critical link");
    const error = wording(trials, trial => trial.hasTarget, "Off target", "Tracking error", "Error, or off target");
    this.panels = [
      {series: "link", title: link, height: 1.4, ...length},
      {series: "error", title: error, height: 1.1, ...length},
      {series: "felt", title: "Force on the hand", height: 0.75, ...force},
      {series: "applied", title: "Greatest force on a robot", height: 0.75, ...force},
    ].filter(({series}) => series !== "link" || trials.some(trial => trial.lines.link.values.some(value => value > 0)));
    for (const [index, panel] of this.panels.entries()) {
      panel.axis = index ? `y${index + 1}` : "y";
      panel.curves = new Map(trials.map(trial => [trial, this.curve(trial, panel)]));
    }
  }

  curve(trial, panel) {
    const {time, values} = trial.lines[panel.series];
    // Trials often coincide, so those that lie beneath are a little wider.
    const above = this.trials.length - 1 - this.trials.indexOf(trial);
    return {
      x: time,
      y: Float64Array.from(values, value => Number.isFinite(value) ? value * panel.scale : NaN),
      yaxis: panel.axis,
      name: asText(trial.label),
      mode: time.length > 1 ? "lines" : "markers",
      line: {
        color: trial.colour,
        width: 1.2 + 0.9 * above / this.trials.length,
        dash: trial.dash === "none" ? "solid" : trial.dash,
        simplify: false,
      },
      hovertemplate: `%{y:.4~g} ${panel.unit}`,
    };
  }

  /** A cross on r at each loss, and a bar along r while a graph is split. */
  marks(trial, panel) {
    const r = trial.radius * panel.scale;
    const {time, values} = trial.lines.link;
    const crosses = {
      x: trial.losses.map(loss => loss.time),
      y: trial.losses.map(() => r),
      text: trial.losses.map(loss => `${loss.what} at ${loss.time.toFixed(3)} s`),
      name: asText(trial.label),
      mode: "markers",
      marker: {symbol: "x", size: 11, color: trial.colour, line: {color: "white", width: 1}},
      hovertemplate: "%{text}",
    };
    const split = {
      x: time,
      y: Float64Array.from(values, value => value === Infinity ? r : NaN),
      mode: "lines",
      line: {color: trial.colour, width: 7},
      opacity: 0.35,
      hoverinfo: "skip",
    };
    return trial.byRange ? [split, crosses] : [crosses];
  }

  /** The least and the greatest value that a panel must show; on a log scale, of those above zero. */
  extent(panel, state) {
    let low = Infinity;
    let high = 0;
    const include = value => {
      if (value > high) high = value;
      if (value < low && (value > 0 || !state.isLog)) low = value;
    };
    const radii = [];
    for (const trial of state.shown) {
      const {x, y} = panel.curves.get(trial);
      if (x.at(-1) < state.start) continue;
      const inWindow = [indexAt(x, state.start), indexAt(x, state.end) + 2];
      y.subarray(...inWindow).forEach(include);
      if (panel.series !== "link") continue;
      const hasLoss = trial.losses.some(loss => loss.time >= state.start && loss.time <= state.end);
      const isSplit = trial.lines.link.values.subarray(...inWindow).includes(Infinity);
      radii.push([trial.radius * panel.scale, hasLoss || isSplit]);
    }
    for (const [r, isMarked] of radii) {
      if (isMarked || state.isLog || high > r / 2) include(r);  // but not where it would press the curves flat
    }
    return high ? [low, high] : [0, 1];
  }

  /** A panel's axis. It starts from zero, unless the curves stay far from that. */
  scale([low, high], isLog) {
    if (isLog) {
      const bottom = Math.min(Math.max(low, high / 1e4), high / 10);
      return {type: "log", range: [Math.log10(bottom / 1.2), Math.log10(1.2 * high)], dtick: 1};
    }
    const bottom = low > 0.6 * high ? low - 0.1 * Math.max(high - low, 0.05 * high) : 0;
    return {type: "linear", range: [bottom, high + 0.08 * (high - bottom)], nticks: 5};
  }

  /** The lines at r, and what to say of r. */
  radii(panel, state, high) {
    const radii = [...new Set(state.shown.map(trial => trial.radius * panel.scale))];
    const shapes = radii.map(r => (
      {type: "line", xref: "paper", x0: 0, x1: 1, yref: "y", y0: r, y1: r, line: {color: GREY, width: 1, dash: "dash"}}
    ));
    const said = radii.map(r => `r = ${+r.toPrecision(6)} ${panel.unit}${r > high ? ", above the panel" : ", dashed"}`);
    return {shapes, note: said.length > 2 ? "each r is dashed" : said.join("; ")};
  }

  layout(state) {
    const grid = {
      gridcolor: "#eaeef2", linecolor: "#8c959f", showline: true, zeroline: false, ticks: "outside", ticklen: 3,
    };
    const layout = {
      margin: {l: this.left, r: this.right, t: 26, b: 24, autoexpand: false},
      font: {family: "system-ui, sans-serif", size: 12, color: "#1b1f23"},
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: {namelength: -1, bgcolor: "rgba(255, 255, 255, 0.92)", bordercolor: "#d0d7de"},
      dragmode: this.element.layout?.dragmode ?? "zoom",
      xaxis: {
        ...grid, range: [state.start, state.end], anchor: this.panels.at(-1).axis, ticksuffix: " s", hoverformat: ".3f",
        exponentformat: "none", spikethickness: 1, spikecolor: "#8c959f", spikedash: "dot",
      },
      annotations: [],
    };
    const gap = 28 / (this.element.clientHeight - 50);  // for a title
    const share = (1 - gap * (this.panels.length - 1)) / this.panels.reduce((sum, panel) => sum + panel.height, 0);
    let top = 1;
    for (const panel of this.panels) {
      const bottom = Math.max(0, top - share * panel.height);
      const [low, high] = this.extent(panel, state);
      layout[panel.axis.replace("y", "yaxis")] = {
        ...grid, domain: [bottom, top], fixedrange: true, exponentformat: "e",
        ...this.scale([low, high], state.isLog),
      };
      let text = `<b>${panel.title}</b> [${panel.unit}]`;
      if (panel.series === "link") {
        const {shapes, note} = this.radii(panel, state, high);
        layout.shapes = shapes;
        text += `   <span style="color: ${GREY}">${note}</span>`;
      }
      layout.annotations.push({
        text, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false,
      });
      top = bottom - gap;
    }
    return layout;
  }

  draw(state) {
    const traces = this.panels.flatMap(panel => [
      // Plotly leaves out a panel that has no trace.
      {x: [], y: [], yaxis: panel.axis},
      ...state.shown.map(trial => panel.curves.get(trial)),
      ...panel.series === "link" ? state.shown.flatMap(trial => this.marks(trial, panel)) : [],
    ]);
    return Plotly.react(this.element, traces, this.layout(state), {
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "toImage"]],
      toImageButtonOptions: {format: "svg", filename: "panels"},
      displaylogo: false,
      doubleClick: false,
      showTips: false,
      showAxisRangeEntryBoxes: false,
      responsive: true,
    });
  }

  /** The width of the time axis, [px]. */
  get width() {
    return this.element.clientWidth - this.left - this.right;
  }
}
