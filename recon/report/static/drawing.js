// Lets the reader pan, zoom and search the drawing of a flowsheet, and select its parts. blocks.js starts it.
// Its markup is `interactive_drawing` in templates/blocks.html. A scale is screen pixels for each pixel of the drawing.
"use strict";

/**
 * @typedef {object} View What the reader sees of a drawing. It is changed in place.
 * @property {number} x The point of the drawing that is in the middle of the canvas.
 * @property {number} y
 * @property {number} scale
 * @property {number|string} [part] The number of the part that is selected.
 * @property {number} [dragged] The pixels that the pointer has moved since it was pressed.
 */

const reconDrawing = (() => {
  const READABLE_SCALE = 0.95; // the text is about as large as it was meant to be
  const LEAST_READABLE_SCALE = 0.7; // below this the text cannot be read
  const LARGEST_FIT_SCALE = 1.3; // a small drawing is not blown up further to fill the canvas
  const LARGEST_SCALE = 4; // one box then fills much of the canvas
  const TALLEST_CANVAS = 900; // pixels
  const BUTTON_ZOOM = 1.4; // two clicks double the size
  const ZOOM_OF_BUTTON = { in: BUTTON_ZOOM, out: 1 / BUTTON_ZOOM, fit: 0 }; // no zoom goes below the scale that fits
  const WHEEL_PER_ZOOM = 200; // the pixels of scrolling that zoom by a factor of e
  const LARGEST_WHEEL_STEP = 60; // pixels; a mouse's notch is far larger than a touchpad's steps, and would jump
  const CLICK_SLOP = 5; // pixels; a pointer that has moved further has dragged, and has not clicked

  /** Return the value, or the nearer limit if it is outside them. */
  function clamp(value, lowest, highest) {
    return Math.min(Math.max(value, lowest), highest);
  }

  /** Return the nearest centre at which a window stays within the drawing. One that is larger is centred on it. */
  function keepInside(centre, windowSize, drawingSize) {
    if (windowSize >= drawingSize) return drawingSize / 2;
    return clamp(centre, windowSize / 2, drawingSize - windowSize / 2);
  }

  /** Shows a view of the drawing in its canvas, by setting the SVG's viewBox. */
  class Viewport {
    /**
     * @param {HTMLElement} canvas The element that holds the SVG.
     * @param {View} view
     */
    constructor(canvas, view) {
      this.canvas = canvas;
      this.view = view;
      this.svg = canvas.querySelector("svg");
      this.width = this.svg.viewBox.baseVal.width;
      this.height = this.svg.viewBox.baseVal.height;
      const tallest = Math.min(LARGEST_FIT_SCALE * this.height, TALLEST_CANVAS);
      canvas.parentElement.style.setProperty("--tallest", `${tallest}px`);
      new ResizeObserver(() => this.move()).observe(canvas);
    }

    /** Return the scale at which the whole drawing fits the canvas. */
    fitScale() {
      const byWidth = this.canvas.clientWidth / this.width;
      const byHeight = this.canvas.clientHeight / this.height;
      return Math.min(byWidth, byHeight, LARGEST_FIT_SCALE);
    }

    /** Change any of the view's `x`, `y` and `scale`, keep them within their limits, and show the result. */
    move(change = {}) {
      const { canvas, view } = this;
      Object.assign(view, change);
      if (!canvas.clientWidth) return; // it is hidden, and is moved again when it gets a size
      view.scale = clamp(view.scale, this.fitScale(), LARGEST_SCALE);
      const shownWidth = canvas.clientWidth / view.scale;
      const shownHeight = canvas.clientHeight / view.scale;
      view.x = keepInside(view.x, shownWidth, this.width);
      view.y = keepInside(view.y, shownHeight, this.height);
      const left = view.x - shownWidth / 2;
      const top = view.y - shownHeight / 2;
      this.svg.setAttribute("viewBox", `${left} ${top} ${shownWidth} ${shownHeight}`);
    }

    /** Move the drawing by some pixels of the screen. */
    pan(right, down) {
      const { x, y, scale } = this.view;
      this.move({ x: x - right / scale, y: y - down / scale });
    }

    /** Multiply the scale by a factor. What is under `pointer`, or else in the middle, stays where it is. */
    zoom(factor, pointer) {
      const { view } = this;
      const scale = clamp(view.scale * factor, this.fitScale(), LARGEST_SCALE);
      if (!pointer) {
        this.move({ scale });
        return;
      }
      const box = this.canvas.getBoundingClientRect();
      const rightOfMiddle = pointer.x - box.x - box.width / 2;
      const belowMiddle = pointer.y - box.y - box.height / 2;
      const shiftPerPixel = 1 / view.scale - 1 / scale;
      this.move({ scale, x: view.x + rightOfMiddle * shiftPerPixel, y: view.y + belowMiddle * shiftPerPixel });
    }

    /** Bring a part's box to the middle, large enough to read. Do nothing if the part has no box. */
    reveal(part) {
      const box = this.canvas.querySelector(`.part[data-part="${part}"] rect`);
      if (!box) return;
      this.move({
        x: box.x.baseVal.value + box.width.baseVal.value / 2,
        y: box.y.baseVal.value + box.height.baseVal.value / 2,
        scale: Math.max(this.view.scale, READABLE_SCALE),
      });
    }
  }

  /** Pan when one pointer drags, and zoom when two pinch. */
  function listenToPointers(viewport) {
    const { canvas, view } = viewport;
    const pressed = new Map(); // the latest event of each pointer that is down

    /** Return the distance between the first two pointers. It is never 0, since it is divided by. */
    function pinchDistance() {
      const [first, second] = pressed.values();
      return Math.hypot(first.x - second.x, first.y - second.y) || 1;
    }

    canvas.addEventListener("pointerdown", (event) => {
      pressed.set(event.pointerId, event);
      view.dragged = 0;
    });
    canvas.addEventListener("pointermove", (event) => {
      const previous = pressed.get(event.pointerId);
      if (!previous) return;
      const right = event.x - previous.x;
      const down = event.y - previous.y;
      view.dragged += Math.hypot(right, down);
      if (pressed.size > 1) {
        const distanceBefore = pinchDistance();
        pressed.set(event.pointerId, event);
        viewport.zoom(pinchDistance() / distanceBefore, event);
      } else {
        pressed.set(event.pointerId, event);
        viewport.pan(right, down);
      }
    });
    for (const name of ["pointerup", "pointercancel", "pointerleave"]) {
      canvas.addEventListener(name, (event) => pressed.delete(event.pointerId));
    }
  }

  /** Zoom when the wheel is turned with Ctrl or Command held down. */
  function listenToWheel(viewport) {
    const onWheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the page must still scroll
      event.preventDefault();
      const step = clamp(event.deltaY, -LARGEST_WHEEL_STEP, LARGEST_WHEEL_STEP);
      viewport.zoom(Math.exp(-step / WHEEL_PER_ZOOM), event);
    };
    viewport.canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  /** Give a class to the shapes of some parts of a drawing, and take it from all others. */
  function markParts(drawing, parts, className) {
    const canvas = drawing.querySelector(".canvas");
    for (const shape of canvas.querySelectorAll(`.${className}`)) {
      shape.classList.remove(className);
    }
    for (const part of parts) {
      for (const shape of canvas.querySelectorAll(`[data-part="${part}"]`)) {
        shape.classList.add(className);
      }
    }
  }

  /** Mark a part of a drawing as selected, and show its details. */
  function selectPart(drawing, part) {
    drawing.view.part = part;
    markParts(drawing, [part], "selected");
    const details = drawing.querySelectorAll(":scope > template")[part];
    drawing.querySelector(".detail").replaceChildren(details.content.cloneNode(true));
  }

  /**
   * Return the parts that have some text in one of their names. The shortest name comes first, as the closest match.
   * @param {{name: string, part: number}[]} index With the names in lower case.
   * @param {string} typed
   */
  function findParts(index, typed) {
    const text = typed.trim().toLowerCase();
    if (!text) return [];
    const hits = index.filter((entry) => entry.name.includes(text));
    hits.sort((first, second) => first.name.length - second.name.length);
    return [...new Set(hits.map((entry) => entry.part))];
  }

  /** Make the search field mark all matches and go to the first. Enter goes to the next. */
  function listenToSearch(drawing, viewport) {
    const field = drawing.querySelector("input");
    const status = drawing.querySelector(".found");
    const namesAndParts = JSON.parse(drawing.querySelector(":scope > script").textContent);
    const index = namesAndParts.map(([name, part]) => ({ name: name.toLowerCase(), part }));
    let matches = [];
    let current = 0;

    /** Select and show the current match, and say how many there are. */
    function showMatch() {
      if (!matches.length) {
        status.textContent = field.value ? "Nothing has that name" : "";
        return;
      }
      const hint = matches.length > 1 ? "; Enter for the next" : "";
      status.textContent = `${current + 1} of ${matches.length}${hint}`;
      selectPart(drawing, matches[current]);
      viewport.reveal(matches[current]);
    }

    field.addEventListener("input", () => {
      matches = findParts(index, field.value);
      current = 0;
      markParts(drawing, matches, "match");
      showMatch();
    });
    field.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !matches.length) return;
      current = (current + 1) % matches.length;
      showMatch();
    });
  }

  /** Show the whole drawing. If that is too small to read, show what needs attention instead. */
  function showFirstView(drawing, viewport) {
    const highlighted = viewport.canvas.querySelector(".part.suspect, .part.new")?.dataset.part;
    viewport.move({ x: 0, y: 0, scale: viewport.fitScale() });
    if (viewport.fitScale() < LEAST_READABLE_SCALE) viewport.reveal(highlighted ?? 0);
    if (highlighted) selectPart(drawing, highlighted);
  }

  /**
   * Make a drawing respond to the reader.
   * @param {HTMLElement} drawing The element of the class "sheet". It gets the property `view`.
   * @param {View} [view] That of an earlier drawing of the same plant, to go on from.
   */
  function activate(drawing, view = {}) {
    drawing.view = view;
    const viewport = new Viewport(drawing.querySelector(".canvas"), view);
    listenToPointers(viewport);
    listenToWheel(viewport);
    listenToSearch(drawing, viewport);
    viewport.canvas.addEventListener("click", (event) => {
      const part = event.target.closest("[data-part]")?.dataset.part;
      const wasDragged = view.dragged > CLICK_SLOP;
      if (part && !wasDragged) selectPart(drawing, part);
    });
    for (const button of drawing.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => viewport.zoom(ZOOM_OF_BUTTON[button.dataset.zoom]));
    }

    if (!view.scale) {
      showFirstView(drawing, viewport);
      return;
    }
    viewport.move();
    if (view.part !== undefined) selectPart(drawing, view.part);
  }

  return { activate };
})();
