// Shows the fragment that the address names: #/studies is GET pages/studies.
"use strict";
(() => {
  const [main, contact, signOut] = ["main", "#contact", "#sign-out"].map((name) => document.querySelector(name));
  const PATIENCE = 4000; // milliseconds for which a refresh waits while the reader is at work
  const copy = (id) => document.getElementById(id).content.cloneNode(true);
  let turn = 0;
  let timer;
  let touched = 0;
  let shownPath;

  function address() {
    const [path, ...search] = location.hash.slice(1).split("?");
    const url = new URL(`pages${path || "/"}`, location.href);
    // Only fragments may be shown as part of this page, never a job's files.
    const isFragment = url.pathname.startsWith(new URL("pages/", location.href).pathname);
    return [isFragment ? path || "/" : "/", new URLSearchParams(search.join("?"))];
  }

  function present(content, path) {
    const [same, top] = [path && path === shownPath, scrollY];
    (same ? recon.refill : recon.fill)(main, content);
    scrollTo(0, same ? top : 0);
    shownPath = path;
    const heading = main.querySelector("h1");
    document.title = `${heading.firstChild.textContent.trim()} · recon`;
    for (const link of document.querySelectorAll(".top nav a")) {
      link.ariaCurrent = link.hash === `#/${heading.dataset.nav}` ? "page" : null;
    }
    signOut.hidden = !service.hasToken();
    main.querySelectorAll("form").forEach((form) => forms[form.dataset.form](form));
  }

  async function load(refreshing = false) {
    const mine = ++turn;
    clearTimeout(timer);
    if ("wantsToken" in document.body.dataset && !service.hasToken()) return present(copy("sign-in"));
    const [path, search] = address();
    const seen = refreshing && main.querySelector("[data-seen]")?.dataset.seen;
    if (seen) search.set("seen", seen);
    main.ariaBusy = !refreshing;
    try {
      const content = await service.fragment(`pages${path}?${search}`);
      if (mine !== turn) return;
      contact.textContent = "";
      if (content) present(content, path);
    } catch (error) {
      if (mine !== turn) return;
      if (error.status === 401) {
        service.setToken(null);
        present(copy("sign-in"));
      } else if (refreshing && (!error.status || error.status >= 500)) {
        contact.textContent = `This page is out of date, and keeps trying. ${error.message}`;
      } else {
        present(copy("failed"));
        main.querySelector(".problem").textContent = error.message;
      }
    }
    main.ariaBusy = false;
    schedule();
  }

  function schedule() {
    const wanted = main.querySelector("[data-refresh]")?.dataset;
    const busy = () => document.hidden || (!("eager" in wanted) && Date.now() - touched < PATIENCE);
    if (wanted) timer = setTimeout(() => (busy() ? schedule() : load(true)), wanted.refresh);
  }

  async function act(button) {
    const { action, confirm: question, then, download } = button.dataset;
    if (question && !confirm(question)) return;
    button.disabled = true;
    contact.textContent = "";
    try {
      if (download) return await service.download(download);
      if (action) await service.call(...action.split(" ").reverse());
      if (then) location.hash = then;
      else await load();
    } catch (error) {
      contact.textContent = error.message;
    } finally {
      button.disabled = false;
      touched = 0;
    }
  }

  // A zoomed trend is fetched again, so that its detail is that of the screen.
  function follow(figure) {
    const area = figure.querySelector(".plot");
    let asked = 0;
    area.on("plotly_relayout", async (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
      const mine = ++asked;
      const { autorange, range } = area.layout.xaxis;
      const [since, until] = range.map((time) => time + "0000-01-01 00:00:00".slice(time.length));
      try {
        const { data } = await service.json(`${figure.dataset.source}?${new URLSearchParams(autorange ? {} : { since, until })}`);
        if (mine === asked && area.isConnected) await Plotly.react(area, data, area.layout);
      } catch (error) {
        contact.textContent = error.message;
      }
    });
  }

  main.addEventListener("plotted", ({ target }) => target.dataset.source && follow(target));
  main.addEventListener("click", ({ target }) => target.matches("[data-action], [data-download], [data-reload]") && act(target));
  main.addEventListener("change", ({ target }) => {
    if (!target.dataset.parameter) return;
    const [path, search] = address();
    search.set(target.dataset.parameter, target.value);
    location.hash = `#${path}?${search}`;
  });
  for (const name of ["pointerdown", "keydown"]) main.addEventListener(name, () => (touched = Date.now()));
  signOut.addEventListener("click", () => {
    service.setToken(null);
    load();
  });
  addEventListener("hashchange", () => {
    touched = 0; // that was work on the page before
    load();
  });
  load();
})();
