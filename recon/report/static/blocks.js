// Draws the figures, and makes the pickers and the drawing work, in the report and in the served pages alike.
// Their markup is in templates/blocks.html. It needs plotly.js and drawing.js.
"use strict";

const recon = (() => {
  const PLOTLY_CONFIG = {
    responsive: true,
    doubleClick: "autosize",
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  };
  const PLOT_AHEAD = "600px"; // about a screen, so that a figure is ready by the time that it is scrolled to

  /** Draw a figure from the JSON inside it, unless it is drawn already. It then sends the event "plotted". */
  async function plot(figure) {
    const area = figure.querySelector(".plot");
    if (area.data || !area.isConnected) return;
    const { data, layout } = JSON.parse(figure.querySelector(":scope > script").textContent);
    await Plotly.newPlot(area, data, layout, PLOTLY_CONFIG);
    figure.dispatchEvent(new CustomEvent("plotted", { bubbles: true }));
  }

  /** Draw the figures that have come near the screen. */
  function plotNearby(entries, observer) {
    for (const entry of entries) {
      if (!entry.isIntersecting) continue;
      observer.unobserve(entry.target);
      plot(entry.target);
    }
  }

  // Figures are drawn as they come into view, so that a long report opens at once. Printing needs them all.
  const figureObserver = new IntersectionObserver(plotNearby, { rootMargin: PLOT_AHEAD });
  addEventListener("beforeprint", () => document.querySelectorAll("figure").forEach(plot));

  /** Make a picker show the blocks of whichever option is chosen. */
  function activatePicker(picker) {
    const select = picker.querySelector("select");
    const showChosen = () => {
      const option = picker.querySelectorAll(":scope > template")[select.selectedIndex];
      if (option) fill(picker.querySelector(":scope > .picked"), option.content.cloneNode(true));
    };
    select.addEventListener("change", showChosen);
    showChosen();
  }

  /**
   * Make the blocks inside an element work.
   * @param {HTMLElement} root
   * @param {View} [view] The view with which a drawing opens.
   */
  function activate(root, view) {
    root.querySelectorAll(".sheet").forEach((drawing) => reconDrawing.activate(drawing, view));
    root.querySelectorAll("figure").forEach((figure) => figureObserver.observe(figure));
    root.querySelectorAll(".picker").forEach(activatePicker);
  }

  /**
   * Replace the blocks inside an element, and free the figures that it had.
   * @param {HTMLElement} element
   * @param {DocumentFragment} content
   * @param {View} [view] The view with which a drawing opens.
   */
  function fill(element, content, view) {
    element.querySelectorAll("figure").forEach((figure) => figureObserver.unobserve(figure));
    element.querySelectorAll(".js-plotly-plot").forEach((area) => Plotly.purge(area));
    element.replaceChildren(content);
    activate(element, view);
  }

  /** Do as `fill` does, but keep the drawing where the reader left it. */
  function refill(element, content) {
    fill(element, content, element.querySelector(".sheet")?.view);
  }

  return { activate, fill, refill };
})();
