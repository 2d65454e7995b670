// The maps, and the chosen voxel's spectrum, values and course along a series.

const MAX_GALLERY_METABOLITES = 7;
const isGrid = grid.shape.some((size) => size > 1);
const isMetabolite = (map) => map.group === "Metabolites";
const metabolites = report.maps.filter(isMetabolite);
const courses = report.maps.filter((map) => map.group !== "Error bars" && unpack(map.values).length > places.length);
const maskAlone = { name: "mask", title: "Mask", unit: "", about: "", scale: { low: 0, high: 1 } };

const centre = [0, 1, 2].map((axis) => places.reduce((sum, _, row) => sum + voxelOf(row)[axis], 0) / places.length);
const worthALook = [...flagged].filter((row) => stored.has(row));
const view = {
  voxel: voxelOf(nearestRow(centre, worthALook.length ? worthALook : stored.keys())),
  frame: 0,
  map: metabolites[0] ?? report.maps[0] ?? maskAlone,
  course: courses.find(isMetabolite) ?? courses[0],
};
const painters = [];

function update(change = {}) {
  Object.assign(view, change);
  for (const paint of painters) paint();
}

function paintMap(canvas, map, large) {
  const valueAt = inMask((row) => (map.values ? valueOf(map, row, view.frame) : 1));
  const voxelUnder = picture(canvas, { ...map, valueAt, slice: view.voxel[THROUGH], chosen: view.voxel, large });
  canvas.onclick = (event) => update({ map, voxel: voxelUnder(event) ?? view.voxel });
}

function paintMainMap() {
  const row = rowAt(view.voxel), { map } = view;
  paintMap(byId("map"), map, true);
  byId("map-choice").value = map.name;
  byId("slice").value = byId("slice-number").textContent = view.voxel[THROUGH];
  byId("map-note").textContent = [
    row !== undefined && map.values ? `Here: ${format(valueOf(map, row, view.frame))}.` : "",
    map.about,
    flagged.size ? "Red outlines mark flagged voxels." : "",
    "Click a voxel, or use the arrow keys.",
    report.mapsLeftOut.length ? `${report.mapsLeftOut.length} more maps are in maps/ only, to keep this page small.` : "",
  ].join(" ");
}

function spectrumCurves(row) {
  const magnitude = byId("part").selectedIndex === 1;
  const shown = (z) => z && (magnitude ? z.real.map((real, i) => Math.hypot(real, z.imag[i])) : z.real);
  const minus = (a, b) => a && b && { real: a.real.map((v, i) => v - b.real[i]), imag: a.imag?.map((v, i) => v - b.imag[i]) };
  const [before, after, fit] = ["before", "after", "fit"].map((name) => spectrumOf(name, row, view.frame));
  const x = evenSteps(spectra.ppm, spectra.nBins);
  const curves = [
    { label: after ? "Before denoising" : "Spectrum", y: shown(before), colour: after ? COLOURS.grey : COLOURS.blue },
    { label: "After denoising", y: shown(after), colour: COLOURS.blue, width: 1.8 },
    { label: "Fit", y: shown(fit), colour: COLOURS.orange, width: 1.2 },
  ].filter((curve) => curve.y);
  const residuals = [
    { label: "Removed (before − after)", y: shown(minus(before, after)), colour: "#5b6675" },
    { label: "Fit residual", y: shown(minus(after ?? before, fit)), colour: "#1d7f4c" },
  ].filter((curve) => curve.y);

  let [floor, ceiling] = extent(curves.flatMap((curve) => [...curve.y]));
  const gap = 0.03 * (ceiling - floor);
  for (const residual of residuals) {
    const [low, high] = extent(residual.y), offset = floor - gap - high;
    residual.y = residual.y.map((value) => value + offset);
    floor = low + offset;
  }
  return [...curves, ...residuals].map((curve) => ({ ...curve, x }));
}

function paintSpectrum() {
  const row = rowAt(view.voxel), curves = row === undefined ? [] : spectrumCurves(row);
  const position = grid.affine?.slice(0, 3).map((line) => view.voxel.reduce((sum, i, axis) => sum + i * line[axis], line[3]));
  byId("voxel").textContent = `Voxel (${view.voxel.join(", ")})` + (flagged.has(row) ? ", flagged" : "");
  if (position) add(byId("voxel"), "small", ` RAS ${position.map((mm) => format(mm)).join(", ")} mm`);
  byId("frame-number").textContent = view.frame;
  if (curves.length) plot(byId("spectrum"), { curves, x: PPM_AXIS, y: { label: "Signal (a.u.)" } });
  else {
    const { pen, width, height } = begin(byId("spectrum"));
    write(pen, row === undefined ? "This voxel is outside the mask." : "This spectrum is not on the page.", width / 2, height / 2);
  }

  const note = byId("spectrum-note");
  note.textContent = curves.length > 1 && stored.has(row) ? "Residuals are drawn lower, on the same scale. " : "";
  if (view.frame >= spectra.nFrames) note.append("To stay small, the page holds the spectra of frame 0 only. ");
  else if (view.frame > 0 && spectra.traces.fit) note.append("The fit is drawn for frame 0 only. ");
  if (row !== undefined && !stored.has(row)) {
    if (curves.length) note.append("This spectrum is compressed, to within 2 % of its highest point. ");
    note.append(`To stay small, the page holds every curve for ${stored.size} of ${places.length} voxels. `);
    add(note, "button", "Go to the nearest").onclick = () => update({ voxel: voxelOf(nearestRow(view.voxel, stored.keys())) });
  }
}

function paintValues() {
  const row = rowAt(view.voxel), list = byId("values");
  list.replaceChildren();
  if (row === undefined) return;
  const quality = ["snr", "linewidth", "quality"].map((name) => maps.get(name)).filter(Boolean);
  for (const map of [...quality, ...metabolites.slice(0, isGrid ? MAX_GALLERY_METABOLITES : Infinity)]) {
    const item = add(list, "div"), sd = maps.get(`${map.name}_sd`), value = valueOf(map, row, view.frame);
    const text = map.name === "quality" ? (value ? "pass" : "fail") : format(value) + (map.unit === "Hz" ? " Hz" : "");
    add(item, "dt", map.title + (sd ? " ± SD" : ""));
    add(item, "dd", text + (sd ? ` ± ${format(valueOf(sd, row, view.frame), 2)}` : ""));
  }
}

function paintCourse() {
  const row = rowAt(view.voxel), { label, values: x } = report.series, { course } = view;
  if (row === undefined) return begin(byId("course"));
  const along = (map) => map && x.map((_, frame) => valueOf(map, row, frame));
  const bars = along(maps.get(`${course.name}_sd`));
  const curves = [
    { x, y: along(course), bars, colour: COLOURS.blue, dots: true, label: course.title + (bars ? " ± SD" : "") },
    { x: [x[view.frame]], colour: COLOURS.orange, dash: [4, 3], label: "Frame shown" },
    { y: [0], colour: COLOURS.grey },
  ];
  plot(byId("course"), { curves, x: { label, whole: x.every(Number.isInteger) }, y: { label: course.unit } });
}

function offer(select, choices, key) {
  for (const label of new Set(choices.map((map) => map.group))) {
    const group = Object.assign(add(select, "optgroup"), { label });
    for (const map of choices.filter((map) => map.group === label)) add(group, "option", map.title).value = map.name;
  }
  select.value = view[key]?.name;
  select.onchange = () => update({ [key]: maps.get(select.value) });
}

function step(event) {
  const moves = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
  if (!moves[event.key]) return;
  event.preventDefault();
  const from = voxelAt(0, 0, 0), to = voxelAt(...moves[event.key], 0);
  update({ voxel: view.voxel.map((i, axis) => Math.min(Math.max(i + to[axis] - from[axis], 0), grid.shape[axis] - 1)) });
}

function setUpExplorer() {
  byId("map-card").hidden = byId("maps").hidden = !isGrid;
  byId("slice-control").hidden = grid.shape[THROUGH] === 1;
  byId("frame-control").hidden = report.series.values.length === 1;
  byId("course-card").hidden = !view.course;
  byId("part").disabled = !spectra.traces.before.imag;
  byId("slice").max = grid.shape[THROUGH] - 1;
  byId("frame").max = report.series.values.length - 1;

  offer(byId("map-choice"), report.maps, "map");
  offer(byId("course-choice"), courses, "course");
  byId("slice").oninput = ({ target }) => update({ voxel: view.voxel.map((i, axis) => (axis === THROUGH ? +target.value : i)) });
  byId("frame").oninput = ({ target }) => update({ frame: +target.value });
  byId("part").onchange = window.onresize = () => update();
  byId("map").onkeydown = step;

  painters.push(paintSpectrum, paintValues);
  if (view.course) painters.push(paintCourse);
  if (!isGrid) return;
  painters.push(paintMainMap);
  const quality = ["snr", "linewidth", "b0", "quality", "residual"].map((name) => maps.get(name)).filter(Boolean);
  for (const map of [...metabolites.slice(0, MAX_GALLERY_METABOLITES), ...quality]) {
    const figure = add(byId("gallery"), "figure");
    add(add(figure, "h3", `${map.title} `), "small", map.unit);
    const canvas = add(figure, "canvas");
    painters.push(() => paintMap(canvas, map, false));
  }
}
