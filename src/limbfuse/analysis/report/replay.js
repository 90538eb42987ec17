// The body in three dimensions: each segment is the rounded outline of its points, painted from far to near.

const SIDE_COLOURS = { r: [243, 156, 84], l: [84, 196, 208], middle: [196, 208, 222] };
const SENSOR_M = [0.024, 0.017, 0.007]; // half of each side
const HEAD_M = 0.19;
const TRAIL_S = 2;
const EYE_DISTANCE = 5; // in radii of the scene

function rotated([x, y, z, w], vector) {
  const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  const twice = cross([x, y, z], vector).map((value) => (2 * value) / (x * x + y * y + z * z + w * w));
  return plus(plus(vector, twice.map((value) => w * value)), cross([x, y, z], twice));
}

// The convex hull, by Andrew's monotone chain.
function outline(points) {
  const half = (sorted) => {
    const chain = [];
    for (const c of sorted) {
      while (chain.length > 1) {
        const [a, b] = chain.slice(-2);
        if ((b[0] - a[0]) * (c[1] - a[1]) > (b[1] - a[1]) * (c[0] - a[0])) break;
        chain.pop();
      }
      chain.push(c);
    }
    return chain;
  };
  const sorted = [...points].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  return [...half(sorted), ...half(sorted.reverse())];
}

class Replay {
  constructor(canvas, ends) {
    Object.assign(this, { canvas, ends, yaw: data.facing + 0.65, pitch: 0.22, zoom: 1, frame: 0 });
    this.centre = unpack(data.centre);
    this.points = data.points.map(unpack); // from the centre
    this.segments = data.segments.map((segment) => ({ ...segment, quats: unpack(segment.quats) }));
    // The view follows a body. It stands still for a lone sensor, whose path is all that there is to see.
    this.follows = this.segments.length > 1;
    const box = bounds(this.follows ? this.points : [this.centre], 0.002);
    this.middle = box.map(([low, high]) => (low + high) / 2);
    this.radius = Math.max(0.15, ...box.map(([low, high]) => (high - low) / 2)) + 0.06;
    this.floor = (box[2][0] - box[2][1]) / 2 - 0.05;

    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => {
      if (!canvas.hasPointerCapture(event.pointerId)) return;
      this.yaw -= event.movementX / 120;
      this.pitch = clamp(this.pitch + event.movementY / 120, -1.5, 1.5);
      this.draw(this.frame);
    };
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoom = clamp(this.zoom * Math.exp(-event.deltaY / 400), 0.2, 20);
      this.draw(this.frame);
    };
  }

  draw(frame) {
    this.frame = frame;
    const { pen, width, height } = cleared(this.canvas);
    const centre = vectorAt(this.centre, frame);
    const target = this.follows ? plus(centre, this.middle) : this.middle;
    const project = this.projection(target, width, height);
    const places = this.points.map((point) => plus(centre, vectorAt(point, frame)));
    if (!places.some(isKnown)) {
      Object.assign(pen, { fillStyle: "#9fb0c2", textAlign: "center", font: "15px system-ui, sans-serif" });
      pen.fillText("The pose is not known at this moment.", width / 2, height / 2);
      return;
    }
    this.drawFloor(pen, project, target, places);
    for (const end of this.ends) this.drawTrail(pen, project, end.path);
    const shapes = this.segments.flatMap((segment) => [
      this.limb(segment, places, project),
      this.sensor(segment, places, project),
      ...segment.balls.map((k) => ({ points: [project(places[k])], thickness: HEAD_M, colour: SIDE_COLOURS.middle })),
    ]);
    const visible = shapes.filter((shape) => shape.points.every(isKnown));
    const nearness = ({ points }) => points.reduce((sum, point) => sum + point[2], 0) / points.length;
    for (const shape of visible.sort((a, b) => nearness(a) - nearness(b))) this.paint(pen, shape, nearness(shape));
  }

  // From the world to [x, y, nearness, pixels a metre].
  projection(target, width, height) {
    const [cosYaw, sinYaw] = [Math.cos(this.yaw), Math.sin(this.yaw)];
    const [cosPitch, sinPitch] = [Math.cos(this.pitch), Math.sin(this.pitch)];
    const pixels = (0.41 * this.zoom * Math.min(1.1 * width, height)) / this.radius;
    return (point) => {
      const [x, y, z] = point.map((value, k) => value - target[k]);
      const towards = x * cosYaw + y * sinYaw;
      const near = (towards * cosPitch + z * sinPitch) / this.radius;
      const scale = near < EYE_DISTANCE - 1 ? (pixels * EYE_DISTANCE) / (EYE_DISTANCE - near) : NaN;
      const up = z * cosPitch - towards * sinPitch;
      return [width / 2 + scale * (y * cosYaw - x * sinYaw), 0.47 * height - scale * up, near, scale];
    };
  }

  drawFloor(pen, project, [x, y, z], places) {
    const [reach, level] = [1.2 * this.radius, z + this.floor];
    const step = roundStep(reach / 8);
    const chord = (offset) => Math.sqrt(Math.max(0, reach ** 2 - offset ** 2));
    for (const at of ticks(x - reach, x + reach, step)) {
      stroke(pen, [-1, 1].map((sign) => project([at, y + sign * chord(at - x), level])), "#ffffff1c");
    }
    for (const at of ticks(y - reach, y + reach, step)) {
      stroke(pen, [-1, 1].map((sign) => project([x + sign * chord(at - y), at, level])), "#ffffff1c");
    }
    for (const segment of this.segments) {
      const shadow = segment.points.map((k) => project([places[k][0], places[k][1], level]));
      stroke(pen, shadow, "#00000030", segment.thickness * project([x, y, level])[3]);
    }
    pen.fillStyle = "#9fb0c2";
    pen.fillText(`grid: ${step < 1 ? `${Math.round(100 * step)} cm` : `${step} m`}`, 16, 24);
  }

  drawTrail(pen, project, path) {
    const first = frameAt(time[this.frame] - TRAIL_S);
    for (let k = first; k < this.frame; k++) {
      const colour = `rgba(255, 232, 170, ${(0.8 * (k - first)) / (this.frame - first)})`;
      stroke(pen, [k, k + 1].map((at) => project(vectorAt(path, at))), colour, 1.5);
    }
  }

  limb(segment, places, project) {
    const [points, colour] = [segment.points.map((k) => project(places[k])), SIDE_COLOURS[segment.side]];
    if (points.length > 1 && points.every(isKnown)) return { points, thickness: segment.thickness, colour, joints: true };
    // Until its joints are known, a thread ties its sensor to the one before.
    return { points: [segment.parent_imu, segment.imu].map((k) => project(places[k])), thickness: 0.006, colour };
  }

  sensor(segment, places, project) {
    const quat = [...segment.quats.subarray(4 * this.frame, 4 * this.frame + 4)];
    const corner = (k) => SENSOR_M.map((half, axis) => ((k >> axis) & 1 ? half : -half));
    const points = [0, 1, 2, 3, 4, 5, 6, 7].map((k) => project(plus(places[segment.imu], rotated(quat, corner(k)))));
    return { points, thickness: 0.003, colour: [255, 255, 255] };
  }

  paint(pen, { points, thickness, colour, joints }, nearness) {
    const light = clamp(0.9 + 0.3 * nearness, 0.6, 1.05);
    const shade = (factor) => `rgb(${colour.map((value) => value * light * factor)})`;
    const [edge, width] = [outline(points), thickness * points[0][3]];
    if (points.length === 1) edge.push([points[0][0], points[0][1] + 0.1 * width]); // a path needs a length to show
    stroke(pen, edge, "#121a25", width + 2);
    stroke(pen, edge, shade(0.8), width);
    pen.fillStyle = shade(1);
    pen.fill();
    stroke(pen, edge, shade(1), 0.6 * width);
    if (joints) for (const point of points) dot(pen, point, Math.min(3.5, width / 5), shade(0.45));
  }
}
