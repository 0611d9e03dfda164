// Three linked slices and the frame scrubber, and what clicks and keys do in them.

import { along, coordinates } from "./geometry.js";
import { marksOf, NAVIGATE, showMarks } from "./marks.js";
import { View } from "./view.js";

const ARROWS = { ArrowLeft: ["u", -1], ArrowRight: ["u", 1], ArrowUp: ["v", -1], ArrowDown: ["v", 1] };
const PAGES = { PageUp: 1, PageDown: -1 };
const byId = (id) => document.getElementById(id);

export class Editor {
  meshes = [];
  chosen = NAVIGATE;
  zoom = 1;
  filter = "none";

  constructor(api, scan, draft, landmarks) {
    const column = (k) => scan.affine.slice(0, 3).map((row) => row[k]);
    Object.assign(this, { scan, draft, landmarks, origin: column(3), axes: [0, 1, 2].map(column) });
    this.cursor = this.axes.reduce((point, axis, k) => along(point, axis, Math.floor(scan.shape[k] / 2)), this.origin);
    const view = (name, source) =>
      new View(
        document.querySelector(`[data-view=${name}]`),
        { ...source, address: (index) => `${api}scan/${name}/${index}/` },
        this,
      );
    this.slices = ["i", "j", "k"].map((name, k) => {
      const [a, b] = [0, 1, 2].filter((other) => other !== k);
      const plane = (index) => ({ origin: along(this.origin, this.axes[k], index), u: this.axes[a], v: this.axes[b] });
      return view(name, { plane, size: [scan.shape[a], scan.shape[b]], count: scan.shape[k], linked: true });
    });
    const framePlane = (index) =>
      scan.frame_poses[index] && (([u, v, origin]) => ({ u, v, origin }))(scan.frame_poses[index]);
    this.frames =
      scan.frame_size && view("frames", { plane: framePlane, size: scan.frame_size, count: scan.frame_poses.length });
    document.querySelector("[data-view=frames]").hidden = byId("mark-frame").hidden = !this.frames;
    this.views = [...this.slices, ...(this.frames ? [this.frames] : [])];
    for (const each of this.views) this.#listen(each);
    this.#listenToControls();
    draft.addEventListener("change", () => this.refresh());
    this.refresh();
    this.moveTo(this.cursor);
    if (this.frames) this.#step(this.frames, 0);
  }

  get mark() {
    return this.marks.find(({ id }) => id === this.chosen);
  }

  refresh() {
    const coils = Object.keys({ ...this.scan.coils, ...this.scan.imported.coils_mm });
    const names = [
      ...(coils.length ? coils : ["left", "right", "sternum"]),
      ...Object.keys(this.draft.edits.fiducials_mm),
    ];
    this.marks = marksOf(this.draft, [...new Set(names)], this.landmarks);
    showMarks(byId("marks"), this.marks, this.chosen);
    byId("mark-frame").disabled = this.mark?.path[0] !== "fiducials_mm";
    byId("remove").disabled = !this.mark?.point;
    this.paint();
  }

  paint() {
    for (const view of this.views) view.paint();
  }

  moveTo(point, except) {
    this.cursor = point;
    coordinates(point, this.origin, this.axes).forEach((index, k) => {
      if (this.slices[k] !== except) this.slices[k].recentre();
      this.slices[k].show(index);
    });
    this.frames?.paint();
  }

  #place(point, view) {
    if (this.mark) {
      const [kind, name] = this.mark.path;
      if (kind === "fiducials_mm") delete this.draft.edits.fiducial_frames[name];
      this.draft.set(this.mark.path, point);
    }
    this.moveTo(point, view);
  }

  #step(view, index) {
    if (view.source.linked)
      return this.moveTo(
        along(
          this.cursor,
          this.axes[this.slices.indexOf(view)],
          Math.max(0, Math.min(view.source.count - 1, index)) - view.index,
        ),
        view,
      );
    view.show(index);
    byId("frame-number").textContent = `${view.index}, of 0 to ${view.source.count - 1}`;
  }

  #remove() {
    if (!this.mark?.point) return;
    this.draft.remember();
    if (this.mark.path[0] === "fiducials_mm") delete this.draft.edits.fiducial_frames[this.mark.path[1]];
    this.draft.set(this.mark.path, undefined);
  }

  #listen(view) {
    const { canvas, slider } = view;
    slider.addEventListener("input", () => this.#step(view, Number(slider.value)));
    canvas.addEventListener("pointerdown", (event) => {
      if (!view.plane) return;
      canvas.setPointerCapture(event.pointerId);
      // While a new point is being placed, a click near an old one does not grab it.
      const grabbed = this.mark && !this.mark.point ? undefined : view.markAt(event);
      this.chosen = grabbed?.id ?? this.chosen;
      if (this.mark) this.draft.remember();
      if (grabbed) this.refresh();
      else this.#place(view.pointAt(event), view);
    });
    canvas.addEventListener(
      "pointermove",
      (event) => canvas.hasPointerCapture(event.pointerId) && this.#place(view.pointAt(event), view),
    );
    canvas.addEventListener(
      "wheel",
      (event) => {
        event.preventDefault();
        this.#step(view, view.index - Math.sign(event.deltaY));
      },
      { passive: false },
    );
    canvas.addEventListener("keydown", (event) => this.#pressed(view, event) && event.preventDefault());
  }

  #pressed(view, { key, shiftKey }) {
    const stride = shiftKey ? 10 : 1;
    if (key in PAGES) this.#step(view, view.index + stride * PAGES[key]);
    else if (key === "Delete") this.#remove();
    else if (key in ARROWS && view.plane) {
      const [direction, sign] = ARROWS[key];
      const point = along(this.mark?.point ?? this.cursor, view.plane[direction], sign * stride);
      if (this.mark?.point) this.draft.remember();
      if (this.mark?.point) this.#place(point, view);
      else this.moveTo(point, view);
    } else if (key === "Enter" && this.mark) {
      this.draft.remember();
      this.#place(this.cursor, view);
    } else return false;
    return true;
  }

  #listenToControls() {
    byId("marks").addEventListener("change", ({ target }) => {
      this.chosen = target.value;
      this.refresh();
      if (this.mark?.point) this.moveTo(this.mark.point);
    });
    for (const id of ["zoom", "contrast", "brightness"]) {
      byId(id).addEventListener("input", () => {
        this.zoom = Number(byId("zoom").value);
        this.filter = `brightness(${byId("brightness").value}) contrast(${byId("contrast").value})`;
        this.moveTo(this.cursor);
      });
    }
    byId("remove").addEventListener("click", () => this.#remove());
    byId("mark-frame").addEventListener("click", () => {
      const [{ plane, index }, [column, row]] = [this.frames, this.scan.face_px];
      if (!plane) return;
      this.draft.remember();
      this.draft.edits.fiducial_frames[this.mark.path[1]] = [index];
      this.draft.set(this.mark.path, along(along(plane.origin, plane.u, column), plane.v, row));
    });
  }
}
