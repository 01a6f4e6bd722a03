// The report's controls, and the state that the panels and the swarms share. explorer.py makes the data.

// The camera's turn and tilt, [rad].
const VIEWS = {oblique: [0.45, 0.35], front: [0, 0], top: [0, Math.PI / 2], side: [-Math.PI / 2, 0]};
const PLAY_TIME = 6;  // [s] that the first speed takes over a window, roughly

const byId = id => document.getElementById(id);

function unpack(text, Kind) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = characters.charCodeAt(index);
  return new Kind(bytes.buffer);
}

function unpackTrial(trial) {
  for (const line of Object.values(trial.lines)) {
    line.time = Float64Array.from(unpack(line.ticks, Uint32Array), tick => tick / trial.rate);
    line.values = unpack(line.values, Float32Array);
  }
  const kinds = {
    time: Float64Array, robots: Float32Array, leaders: Float32Array, spans: Uint32Array, counts: Uint32Array,
  };
  for (const [name, Kind] of Object.entries(kinds)) trial.swarm[name] = unpack(trial.swarm[name], Kind);
  trial.dash = DASHES[trial.dash % DASHES.length];
  return trial;
}

class Explorer {
  constructor({closeUp, trials}) {
    this.trials = trials.map(unpackTrial);
    this.closeUp = closeUp;
    this.whole = {start: 0, end: Math.max(...trials.map(trial => trial.end))};
    this.panels = new Panels(byId("panels"), this.trials);
    this.swarms = this.trials.map(trial => new Swarm(byId("swarms"), trial));
    this.state = {start: closeUp.start, end: closeUp.end, time: closeUp.time, shown: this.trials, isLog: false};
    this.playing = null;  // the request for the next frame
    // An obstacle is drawn as a section, which is plainest square on and from near by.
    const hasObstacles = trials.some(trial => trial.swarm.solids.length);
    byId("view").value = hasObstacles ? "front" : "oblique";
    byId("fit").value = this.state.fit = hasObstacles ? "robots" : "all";
    this.camera = VIEWS[byId("view").value];
  }

  async start() {
    this.bindLegend();
    this.bindControls();
    await this.show(this.closeUp);
    this.bindPanels();
    for (const swarm of this.swarms) this.bindTurning(swarm.canvas);
    new ResizeObserver(() => this.seek(this.state.time)).observe(byId("swarms"));
  }

  bindLegend() {
    const boxes = [...byId("legend").querySelectorAll("input")];
    for (const [index, line] of byId("legend").querySelectorAll("path").entries()) {
      line.setAttribute("stroke", this.trials[index].colour);
      line.setAttribute("stroke-dasharray", this.trials[index].dash);
    }
    const update = () => {
      this.state.shown = this.trials.filter((_, index) => boxes[index].checked);
      this.redraw();
    };
    for (const box of boxes) {
      box.onchange = update;
      box.parentElement.ondblclick = () => {  // this trial alone, or all again if it is alone already
        const isAlone = boxes.every(other => other.checked === (other === box));
        for (const other of boxes) other.checked = isAlone || other === box;
        update();
      };
    }
  }

  bindControls() {
    byId("close-up").onclick = () => {
      this.state.time = this.closeUp.time;
      this.show(this.closeUp);
    };
    byId("whole-run").onclick = () => this.show(this.whole);
    byId("log-scale").onchange = event => {
      this.state.isLog = event.target.checked;
      this.redraw();
    };
    byId("fit").onchange = event => {
      this.state.fit = event.target.value;
      this.frame();
    };
    byId("view").onchange = event => {
      this.camera = VIEWS[event.target.value];
      this.frame();
    };
    byId("time").oninput = event => this.seek(event.target.valueAsNumber);
    byId("play").onclick = () => this.playing ? this.pause() : this.play();
  }

  bindPanels() {
    const element = this.panels.element;
    element.on("plotly_relayout", () => {
      const [start, end] = element.layout.xaxis.range;
      if (start === this.state.start && end === this.state.end) return;
      const width = Math.min(end - start, this.whole.end);
      const within = Math.min(Math.max(start, 0), this.whole.end - width);
      this.show({start: within, end: within + width});
    });
    element.on("plotly_doubleclick", () => this.show(this.whole));
    element.on("plotly_click", ({event}) => {
      const share = (event.clientX - element.getBoundingClientRect().left - this.panels.left) / this.panels.width;
      this.seek(this.state.start + share * (this.state.end - this.state.start));
    });
  }

  bindTurning(canvas) {
    canvas.onpointerdown = event => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = event => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      const [turn, tilt] = this.camera;
      const quarter = Math.PI / 2;
      this.camera = [turn - event.movementX / 100, Math.min(Math.max(tilt + event.movementY / 100, -quarter), quarter)];
      byId("view").value = "turned";
      this.frame();
    };
  }

  /** Zoom to a window, [s]. The slider and the animation then cover that. */
  show({start, end}) {
    Object.assign(this.state, {start, end});
    Object.assign(byId("time"), {min: start, max: end});
    for (const [id, span] of [["close-up", this.closeUp], ["whole-run", this.whole]]) {
      byId(id).setAttribute("aria-pressed", span.start === start && span.end === end);
    }
    const speeds = [...byId("speed").options].map(option => Number(option.value));
    const misfit = speed => Math.abs(Math.log((end - start) / speed / PLAY_TIME));
    byId("speed").value = speeds.reduce((best, speed) => misfit(speed) < misfit(best) ? speed : best);
    return this.redraw();
  }

  redraw() {
    const shown = this.state.shown;
    for (const swarm of this.swarms) swarm.figure.hidden = !shown.includes(swarm.trial);
    byId("swarms").classList.toggle("few", shown.length <= 2);
    byId("swarms").classList.toggle("many", shown.length > 8);
    this.frame();
    return this.panels.draw(this.state);
  }

  /** Fit one view, for all the swarms that are shown, to what they do in the window. */
  frame() {
    this.bounds = new Bounds(cameraAxes(...this.camera));
    for (const swarm of this.swarms) {
      if (!swarm.figure.hidden) swarm.cover(this.bounds, this.state);
    }
    this.seek(this.state.time);
  }

  seek(time) {
    const {start, end} = this.state;
    this.state.time = time = Math.min(Math.max(time, start), end);
    byId("time").value = time;
    byId("clock").textContent = `t = ${time.toFixed(3)} s`;
    byId("cursor").style.left = `${this.panels.left + this.panels.width * (time - start) / (end - start)}px`;
    for (const swarm of this.swarms) {
      if (!swarm.figure.hidden) swarm.draw(this.state, this.bounds);
    }
  }

  /** To the window's end; from its start, unless the time has been moved from where the page put it. */
  play() {
    if (this.state.time >= this.state.end || this.state.time === this.closeUp.time) this.seek(this.state.start);
    let last = null;
    const step = now => {
      this.seek(this.state.time + byId("speed").value * (now - (last ?? now)) / 1000);
      last = now;
      if (this.state.time < this.state.end) this.playing = requestAnimationFrame(step);
      else this.pause();
    };
    this.playing = requestAnimationFrame(step);
    byId("play").textContent = "Pause";
  }

  pause() {
    cancelAnimationFrame(this.playing);
    this.playing = null;
    byId("play").textContent = "Play";
  }
}

new Explorer(JSON.parse(byId("data").textContent)).start();
