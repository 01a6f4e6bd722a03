// One trial's swarm at a time, in parallel projection on a plain canvas, which needs no WebGL.

const ROCK = "140, 123, 107";
const LOST = "#cf222e";
const FEW = 50;  // robots, up to which each is drawn at full size

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const between = (a, b, share) => a.map((value, axis) => value + share * (b[axis] - value));
const isKnown = point => point.every(Number.isFinite);

/** The unit vectors to the right, upward and toward the viewer, for a camera turned about y and then tilted, [rad]. */
function cameraAxes(turn, tilt) {
  const [sinTurn, cosTurn, sinTilt, cosTilt] = [Math.sin(turn), Math.cos(turn), Math.sin(tilt), Math.cos(tilt)];
  return [
    [cosTurn, 0, -sinTurn],
    [-sinTurn * sinTilt, cosTilt, -cosTurn * sinTilt],
    [sinTurn * cosTilt, sinTilt, cosTurn * cosTilt],
  ];
}

/** The least and the greatest coordinates of some points along a camera's first two axes. */
class Bounds {
  low = [Infinity, Infinity];
  high = [-Infinity, -Infinity];

  constructor(axes) {
    this.axes = axes;
  }

  add(point) {
    for (const side of [0, 1]) {
      const along = dot(point, this.axes[side]);
      if (!Number.isFinite(along)) return;
      this.low[side] = Math.min(this.low[side], along);
      this.high[side] = Math.max(this.high[side], along);
    }
  }

  get centre() {
    return [0, 1].map(side => (this.low[side] + this.high[side]) / 2 || 0);
  }

  get size() {
    return [0, 1].map(side => Math.max(0, this.high[side] - this.low[side]));
  }
}

/** The corners of the polygon in which the plane `dot(point, normal) = depth` cuts a box, in no order. */
function section({lower, upper}, normal, depth) {
  const corner = bits => [0, 1, 2].map(axis => (bits >> axis & 1 ? upper : lower)[axis]);
  const points = [];
  for (let bits = 0; bits < 8; bits++) {
    for (const bit of [1, 2, 4].filter(bit => !(bits & bit))) {
      const [from, to] = [corner(bits), corner(bits | bit)];
      const share = (depth - dot(from, normal)) / (dot(to, normal) - dot(from, normal));
      if (share >= 0 && share <= 1) points.push(between(from, to, share));
    }
  }
  return points;
}

class Swarm {
  constructor(parent, trial) {
    this.trial = trial;
    this.film = trial.swarm;
    this.robots = this.film.robots.length / this.film.time.length / 3;
    this.figure = parent.appendChild(document.createElement("figure"));
    this.figure.style.borderTopColor = trial.colour;
    const caption = this.figure.appendChild(document.createElement("figcaption"));
    caption.appendChild(document.createElement("strong")).textContent = trial.label;
    this.status = caption.appendChild(document.createElement("span"));
    this.canvas = this.figure.appendChild(document.createElement("canvas"));
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", `The swarm of ${trial.label}`);
  }

  /** The points that a frame has in `robots` or `leaders`. */
  points(name, frame) {
    const values = this.film[name];
    const size = values.length / this.film.time.length;
    const points = [];
    for (let at = frame * size; at < (frame + 1) * size; at += 3) {
      points.push([values[at], values[at + 1], values[at + 2]]);
    }
    return points;
  }

  /** The same at any time, on straight lines between the frames. */
  pointsAt(name, time) {
    const times = this.film.time;
    const frame = indexAt(times, time + 1e-9);
    const points = this.points(name, frame);
    if (frame === times.length - 1 || time <= times[frame]) return points;
    const next = this.points(name, frame + 1);
    const share = (time - times[frame]) / (times[frame + 1] - times[frame]);
    return points.map((point, index) => between(point, next[index], share));
  }

  /** Widen the bounds to all that this swarm does in the window. */
  cover(bounds, {start, end, fit}) {
    const times = this.film.time;
    for (const name of fit === "all" ? ["robots", "leaders"] : ["robots"]) {
      for (const time of [start, end]) this.pointsAt(name, time).forEach(point => bounds.add(point));
      for (let frame = indexAt(times, start) + 1; times[frame] < end; frame++) {
        this.points(name, frame).forEach(point => bounds.add(point));
      }
    }
  }

  /** Draw it at `state.time`: within `bounds`, unless the view follows this swarm's own robots. */
  draw(state, bounds) {
    const robots = this.pointsAt("robots", state.time);
    const frame = indexAt(this.film.time, state.time + 1e-9);
    const followed = {swarm: robots, informed: [robots[this.film.informed]]}[state.fit];
    if (followed) {
      bounds = new Bounds(bounds.axes);
      followed.forEach(point => bounds.add(point));
    }
    this.aim(bounds, this.trial.radius * (state.fit === "informed" ? 2.2 : 0.2));
    this.drawSolids(robots.filter(isKnown));
    this.drawTrail(state.start, state.time);
    const places = robots.map(this.place);
    this.drawLinks(places, frame);
    this.drawRobots(places);
    this.drawLeaders(this.pointsAt("leaders", state.time).map(this.place));
    this.drawRulers();
    this.describe(frame, state.time);
  }

  /** Clear the canvas, and fit the bounds into it, but no less than `least` across, [m]. */
  aim(bounds, least) {
    const {clientWidth: width, clientHeight: height} = this.canvas;
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height * devicePixelRatio;
    this.pen = this.canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    const {axes, size, centre} = bounds;
    this.axes = axes;
    this.scale = Math.min((width - 44) / Math.max(size[0], least), (height - 60) / Math.max(size[1], least));
    this.place = point => [
      width / 2 + this.scale * (dot(point, axes[0]) - centre[0]),
      height / 2 - 12 - this.scale * (dot(point, axes[1]) - centre[1]),
    ];
  }

  stroke(lines, colour, width, dashes = []) {
    const pen = this.pen;
    pen.beginPath();
    for (const line of lines) line.forEach((place, index) => index ? pen.lineTo(...place) : pen.moveTo(...place));
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
  }

  disc(place, radius, fill, edge) {
    const pen = this.pen;
    pen.beginPath();
    pen.arc(...place, radius, 0, 2 * Math.PI);
    pen.fillStyle = fill ?? "transparent";
    pen.fill();
    if (!edge) return;
    pen.strokeStyle = edge;
    pen.lineWidth = 1.3;
    pen.stroke();
  }

  /** Each obstacle where the plane that faces the viewer through the centroid cuts it, and a sphere's outline. */
  drawSolids(robots) {
    const normal = this.axes[2];
    const depth = robots.reduce((sum, point) => sum + dot(point, normal), 0) / robots.length;
    const dark = `rgba(${ROCK}, 0.5)`;
    for (const solid of this.film.solids) {
      if (solid.radius) {
        const cut = solid.radius ** 2 - (dot(solid.lower, normal) - depth) ** 2;
        this.disc(this.place(solid.lower), this.scale * solid.radius, `rgba(${ROCK}, 0.12)`);
        if (cut > 0) this.disc(this.place(solid.lower), this.scale * Math.sqrt(cut), dark);
        continue;
      }
      this.fillConvex(section(solid, normal, depth).map(this.place), dark);
    }
  }

  fillConvex(corners, colour) {
    const middle = [0, 1].map(side => corners.reduce((sum, corner) => sum + corner[side], 0) / corners.length);
    const angle = corner => Math.atan2(corner[1] - middle[1], corner[0] - middle[0]);
    this.pen.beginPath();
    corners.sort((a, b) => angle(a) - angle(b)).forEach(corner => this.pen.lineTo(...corner));
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  /** The way that the master has come. */
  drawTrail(start, time) {
    const times = this.film.time;
    const trail = [this.pointsAt("leaders", start)[0]];
    for (let frame = indexAt(times, start) + 1; times[frame] < time; frame++) {
      trail.push(this.points("leaders", frame)[0]);
    }
    trail.push(this.pointsAt("leaders", time)[0]);
    this.stroke([trail.map(this.place)], "#8c959f", 1, [2, 3]);
  }

  drawLinks(places, frame) {
    const spans = this.film.spans;  // five numbers each: two robots, the first and the last frame, and 1 if lost
    const up = [];
    const lost = [];
    for (let at = 0; at < spans.length; at += 5) {
      if (frame < spans[at + 2] || frame > spans[at + 3]) continue;
      const ends = [places[spans[at]], places[spans[at + 1]]];
      if (ends.every(isKnown)) (spans[at + 4] ? lost : up).push(ends);
    }
    const isDense = up.length > FEW;
    this.stroke(up, isDense ? "#afb8c1" : "#6e7781", isDense ? 0.6 : 1);
    this.stroke(lost, LOST, 1.5, [4, 3]);
  }

  drawRobots(places) {
    const radius = this.robots > FEW ? Math.min(Math.max(this.scale * this.trial.radius / 16, 0.8), 3.5) : 3.5;
    const edge = this.robots > FEW ? null : "white";
    places.forEach(place => this.disc(place, radius, this.trial.colour, edge));
    this.disc(places[this.film.informed], 3.5, this.trial.colour, "black");
  }

  /** They are hollow, so that they hide no robot. */
  drawLeaders([[x, y], target]) {
    if (target) {
      const [u, v] = target;
      this.stroke([[[u - 9, v], [u, v - 9], [u + 9, v], [u, v + 9], [u - 9, v]]], "#8250df", 1.5);
    }
    const {clientWidth: width, clientHeight: height} = this.canvas;
    const beyond = Math.max(Math.abs(2 * x / width - 1), Math.abs(2 * y / height - 1));
    if (beyond > 0.96) {
      this.drawArrow([x - width / 2, y - height / 2].map(offset => 0.96 * offset / beyond));
      return;
    }
    this.disc([x, y], 10, null, "black");
    const arms = [[1, 0], [-1, 0], [0, 1], [0, -1]].map(([u, v]) => [[x + 7 * u, y + 7 * v], [x + 14 * u, y + 14 * v]]);
    this.stroke(arms, "black", 1.3);
  }

  /** Toward a master that is out of view. Its tip is at this offset from the middle, [px]. */
  drawArrow([u, v]) {
    const tip = [this.canvas.clientWidth / 2 + u, this.canvas.clientHeight / 2 + v];
    const barb = angle => [tip[0] - 11 * Math.cos(angle), tip[1] - 11 * Math.sin(angle)];
    const heading = Math.atan2(v, u);
    this.stroke([[barb(heading - 0.5), tip, barb(heading + 0.5)]], "black", 1.5);
  }

  /** The axes' directions in one corner, and a bar of a round length in the other. */
  drawRulers() {
    const {clientWidth: width, clientHeight: height} = this.canvas;
    const pen = this.pen;
    pen.font = "11px system-ui, sans-serif";
    pen.fillStyle = GREY;
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    for (const [axis, name] of [..."xyz"].entries()) {
      const tip = reach => [28 + reach * this.axes[0][axis], height - 28 - reach * this.axes[1][axis]];
      if (Math.abs(this.axes[2][axis]) > 0.97) continue;
      this.stroke([[tip(0), tip(16)]], GREY, 1);
      pen.fillText(name, ...tip(23));
    }
    const most = 80 / this.scale;
    const decade = 10 ** Math.floor(Math.log10(most));
    const length = decade * [5, 2, 1].find(factor => factor * decade <= most);
    const right = width - 12;
    const left = right - length * this.scale;
    const said = length < 1 ? `${+(1000 * length).toPrecision(1)} mm` : `${+length.toPrecision(1)} m`;
    this.stroke([[[left, height - 12], [left, height - 8], [right, height - 8], [right, height - 12]]], GREY, 1);
    pen.fillText(said, (left + right) / 2, height - 19);
  }

  describe(frame, time) {
    const [up, lost] = this.film.counts.subarray(2 * frame, 2 * frame + 2);
    const said = [`${up} link${up === 1 ? "" : "s"}${this.film.isSample ? " (some drawn)" : ""}`];
    if (lost) said.push(`${lost} lost`);
    if (time > this.trial.end) said.push(`ended at ${+this.trial.end.toFixed(3)} s`);
    this.status.textContent = said.join(", ");
    this.status.className = lost ? "bad" : "note";
  }
}
