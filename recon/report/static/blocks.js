// Brings figures, pickers and the drawing to life, in the report and in the served pages alike.
"use strict";
const recon = (() => {
  const CONFIG = {
    responsive: true,
    doubleClick: "autosize",
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  };
  const READABLE = 0.95; // the drawing's scale at which its text can be read
  const own = (element, selector) => [...element.querySelectorAll(`:scope > ${selector}`)];
  const dataOf = (element) => JSON.parse(own(element, "script")[0].textContent);

  async function plot(figure) {
    const area = figure.querySelector(".plot");
    if (area.data || !area.isConnected) return;
    const { data, layout } = dataOf(figure);
    await Plotly.newPlot(area, data, layout, CONFIG);
    figure.dispatchEvent(new CustomEvent("plotted", { bubbles: true }));
  }

  // Figures are drawn as they come into view, so that a long report opens at once.
  const nearby = new IntersectionObserver(
    (entries) => {
      for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
        nearby.unobserve(target);
        plot(target);
      }
    },
    { rootMargin: "600px" },
  );
  addEventListener("beforeprint", () => document.querySelectorAll("figure").forEach(plot));

  function fill(element, content) {
    element.querySelectorAll("figure").forEach((figure) => nearby.unobserve(figure));
    element.querySelectorAll(".js-plotly-plot").forEach((area) => Plotly.purge(area));
    element.replaceChildren(content);
    enliven(element);
  }

  function picker(element) {
    const select = element.querySelector("select");
    const show = () => {
      const option = own(element, "template")[select.selectedIndex];
      if (option) fill(own(element, ".picked")[0], option.content.cloneNode(true));
    };
    select.addEventListener("change", show);
    show();
  }

  // The view is the point of the drawing that is in the middle of the canvas, and a scale.
  function viewport(canvas, view) {
    const svg = canvas.querySelector("svg");
    const { width, height } = svg.viewBox.baseVal;
    canvas.parentElement.style.setProperty("--tallest", `${Math.min(1.3 * height, 900)}px`);
    const whole = () => Math.min(canvas.clientWidth / width, canvas.clientHeight / height, 1.3);
    const within = (at, half, size) => (2 * half >= size ? size / 2 : Math.min(Math.max(at, half), size - half));
    function move(change = {}) {
      Object.assign(view, change);
      if (!canvas.clientWidth) return;
      view.scale = Math.min(Math.max(view.scale, whole()), 4);
      const [w, h] = [canvas.clientWidth / view.scale, canvas.clientHeight / view.scale];
      [view.x, view.y] = [within(view.x, w / 2, width), within(view.y, h / 2, height)];
      svg.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
    }
    function zoom(factor, around) {
      const box = canvas.getBoundingClientRect();
      const scale = Math.min(Math.max(view.scale * factor, whole()), 4);
      const shift = around ? 1 / view.scale - 1 / scale : 0;
      const [dx, dy] = around ? [around.x - box.x - box.width / 2, around.y - box.y - box.height / 2] : [0, 0];
      move({ scale, x: view.x + dx * shift, y: view.y + dy * shift });
    }
    const pointers = new Map();
    const apart = () => {
      const [a, b] = pointers.values();
      return Math.hypot(a.x - b.x, a.y - b.y) || 1;
    };
    canvas.addEventListener("pointerdown", (event) => {
      pointers.set(event.pointerId, event);
      view.dragged = 0;
    });
    canvas.addEventListener("pointermove", (event) => {
      const last = pointers.get(event.pointerId);
      if (!last) return;
      const before = pointers.size > 1 && apart();
      pointers.set(event.pointerId, event);
      view.dragged += Math.hypot(event.x - last.x, event.y - last.y);
      if (before) zoom(apart() / before, event);
      else move({ x: view.x - (event.x - last.x) / view.scale, y: view.y - (event.y - last.y) / view.scale });
    });
    for (const end of ["pointerup", "pointercancel", "pointerleave"]) {
      canvas.addEventListener(end, (event) => pointers.delete(event.pointerId));
    }
    canvas.addEventListener(
      "wheel",
      (event) => {
        if (!event.ctrlKey && !event.metaKey) return; // the page must still scroll
        event.preventDefault();
        zoom(Math.exp(-Math.max(-60, Math.min(event.deltaY, 60)) / 200), event);
      },
      { passive: false },
    );
    new ResizeObserver(() => move()).observe(canvas);
    return { move, zoom, whole };
  }

  // `view` may be that of an earlier drawing of the same plant.
  function sheet(element, view = {}) {
    const [canvas, detail, search, found] = [".canvas", ".detail", "input", ".found"].map((s) => element.querySelector(s));
    const { move, zoom, whole } = viewport(canvas, (element.view = view));
    const shapes = (part) => canvas.querySelectorAll(`[data-part="${part}"]`);
    const unmark = (name) => canvas.querySelectorAll(`.${name}`).forEach((shape) => shape.classList.remove(name));
    function select(part) {
      view.part = part;
      unmark("selected");
      shapes(part).forEach((shape) => shape.classList.add("selected"));
      detail.replaceChildren(own(element, "template")[part].content.cloneNode(true));
    }
    function reveal(part) {
      const box = canvas.querySelector(`.part[data-part="${part}"] rect`);
      if (!box) return;
      const [x, y, w, h] = ["x", "y", "width", "height"].map((name) => box[name].baseVal.value);
      move({ x: x + w / 2, y: y + h / 2, scale: Math.max(view.scale, READABLE) });
    }
    canvas.addEventListener("click", (event) => {
      const part = event.target.closest("[data-part]")?.dataset.part;
      if (part && !(view.dragged > 5)) select(part);
    });
    for (const button of element.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => zoom({ in: 1.4, out: 1 / 1.4, fit: 0 }[button.dataset.zoom]));
    }

    const index = dataOf(element).map(([name, part]) => [name.toLowerCase(), part]);
    let matches = [];
    let at = 0;
    function visit() {
      const more = matches.length > 1 ? "; Enter for the next" : "";
      found.textContent = matches.length ? `${at + 1} of ${matches.length}${more}` : search.value && "Nothing has that name";
      if (matches.length) [select, reveal].forEach((step) => step(matches[at]));
    }
    search.addEventListener("input", () => {
      const text = search.value.trim().toLowerCase();
      const hits = text ? index.filter(([name]) => name.includes(text)).sort((a, b) => a[0].length - b[0].length) : [];
      [matches, at] = [[...new Set(hits.map(([, part]) => part))], 0];
      unmark("match");
      matches.forEach((part) => shapes(part).forEach((shape) => shape.classList.add("match")));
      visit();
    });
    search.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !matches.length) return;
      at = (at + 1) % matches.length;
      visit();
    });

    if (view.scale) {
      move();
      if (view.part !== undefined) select(view.part);
      return;
    }
    // Too large to read as a whole, it opens on what needs attention.
    const marked = canvas.querySelector(".part.suspect, .part.new")?.dataset.part;
    move({ x: 0, y: 0, scale: whole() });
    if (whole() < 0.7) reveal(marked ?? 0);
    if (marked) select(marked);
  }

  let carried;
  function enliven(root) {
    root.querySelectorAll(".sheet").forEach((element) => sheet(element, carried));
    root.querySelectorAll("figure").forEach((figure) => nearby.observe(figure));
    root.querySelectorAll(".picker").forEach(picker);
  }

  // As `fill`, but the drawing stays where the reader left it.
  function refill(element, content) {
    carried = element.querySelector(".sheet")?.view;
    fill(element, content);
    carried = undefined;
  }

  return { enliven, fill, refill };
})();
