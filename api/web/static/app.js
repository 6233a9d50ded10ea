// Shows the fragment that the address names: #/studies is GET pages/studies.
//
// A fragment holds no scripts. It asks for behaviour by these attributes:
//   data-nav        on its h1: the link in the top bar to mark as current
//   data-form       on a form: the function in forms.js that makes it work
//   data-refresh    fetch the page again after this many milliseconds; with data-eager, even while the reader works
//   data-seen       sent back with a refresh, so that the service can answer that nothing has changed
//   data-parameter  on a drop-down list: the parameter of the address that it sets
//   data-action     on a button: the request to send, such as "POST jobs/1/cancel"; data-confirm is a question to ask
//                   first, and data-then the address to go to afterwards
//   data-download   on a button: the file to save
//   data-reload     on a button: load the page again
//   data-source     on a figure: where to fetch it again for a shorter time
"use strict";

(() => {
  const REFRESH_PAUSE = 4000; // milliseconds after a click or a key in which a refresh would disturb the reader
  const START_OF_TIME = "0000-01-01 00:00:00"; // Plotly leaves out the end of a time where it is the same as here
  const main = document.querySelector("main");
  const banner = document.querySelector("#contact"); // for problems that belong to no form
  const signOutLink = document.querySelector("#sign-out");

  let latestLoad = 0; // the reply to an earlier load is ignored
  let refreshTimer;
  let lastInputTime = 0;
  let shownPath;

  /** Return the `path` and the `parameters` of the page that the address names. */
  function currentAddress() {
    const [givenPath, ...query] = location.hash.slice(1).split("?");
    const path = givenPath || "/";
    // Only fragments may be shown as part of this page, never a job's files, to which ".." could lead.
    const fragmentFolder = new URL("pages/", location.href).pathname;
    const isFragment = new URL(`pages${path}`, location.href).pathname.startsWith(fragmentFolder);
    return { path: isFragment ? path : "/", parameters: new URLSearchParams(query.join("?")) };
  }

  /** Show a page. If it has the same path as the last, the reader stays at the same place in it. */
  function showPage(content, path) {
    if (path && path === shownPath) {
      const top = scrollY;
      recon.refill(main, content);
      scrollTo(0, top);
    } else {
      recon.fill(main, content);
      scrollTo(0, 0);
    }
    shownPath = path;

    const heading = main.querySelector("h1");
    document.title = `${heading.firstChild.textContent.trim()} · recon`;
    for (const link of document.querySelectorAll(".top nav a")) {
      link.ariaCurrent = link.hash === `#/${heading.dataset.nav}` ? "page" : null;
    }
    signOutLink.hidden = !service.hasToken();
    for (const form of main.querySelectorAll("form")) {
      forms[form.dataset.form](form);
    }
  }

  /** Show one of the pages that are in shell.html itself. */
  function showBuiltInPage(id) {
    showPage(document.getElementById(id).content.cloneNode(true));
  }

  /** Say why a page could not be fetched. If a refresh fails for what may be a moment, the old page stays. */
  function showLoadError(error, isRefresh) {
    const mayPass = !error.status || error.status >= service.STATUS.firstServerError;
    if (error.status === service.STATUS.unauthorised) {
      service.setToken(null);
      showBuiltInPage("sign-in");
    } else if (isRefresh && mayPass) {
      banner.textContent = `This page is out of date, and keeps trying. ${error.message}`;
    } else {
      showBuiltInPage("failed");
      main.querySelector(".problem").textContent = error.message;
    }
  }

  /** Fetch and show the page that the address names. `isRefresh` says that the page asked, and not the reader. */
  async function load(isRefresh = false) {
    latestLoad += 1;
    const thisLoad = latestLoad;
    clearTimeout(refreshTimer);
    if ("wantsToken" in document.body.dataset && !service.hasToken()) {
      showBuiltInPage("sign-in");
      return;
    }

    const { path, parameters } = currentAddress();
    const seen = main.querySelector("[data-seen]")?.dataset.seen;
    if (isRefresh && seen) parameters.set("seen", seen);
    main.ariaBusy = !isRefresh;
    try {
      const content = await service.fragment(`pages${path}?${parameters}`);
      if (thisLoad !== latestLoad) return;
      banner.textContent = "";
      if (content) showPage(content, path);
    } catch (error) {
      if (thisLoad !== latestLoad) return;
      showLoadError(error, isRefresh);
    }
    main.ariaBusy = false;
    scheduleRefresh();
  }

  /** Refresh the page later, if it asks for that. It waits longer while its tab is hidden or the reader is at work. */
  function scheduleRefresh() {
    const settings = main.querySelector("[data-refresh]")?.dataset;
    if (!settings) return;
    const isEager = "eager" in settings;
    refreshTimer = setTimeout(() => {
      const isReaderAtWork = Date.now() - lastInputTime < REFRESH_PAUSE;
      if (document.hidden || (isReaderAtWork && !isEager)) scheduleRefresh();
      else load(true);
    }, settings.refresh);
  }

  /** Do what a button's attributes ask for. */
  async function pressButton(button) {
    const { action, confirm: question, then: nextAddress, download } = button.dataset;
    if (question && !confirm(question)) return;
    button.disabled = true;
    banner.textContent = "";
    try {
      if (download) {
        await service.download(download);
        return;
      }
      if (action) {
        const [method, path] = action.split(" ");
        await service.call(path, method);
      }
      if (nextAddress) location.hash = nextAddress;
      else await load();
    } catch (error) {
      banner.textContent = error.message;
    } finally {
      button.disabled = false;
      lastInputTime = 0; // the reader now waits for the outcome, so the next refresh should not
    }
  }

  /** Return the query for the period that a figure's time axis shows. It is empty if that is the whole history. */
  function periodQuery(axis) {
    const [since, until] = axis.range.map((time) => time + START_OF_TIME.slice(time.length));
    return new URLSearchParams(axis.autorange ? {} : { since, until });
  }

  /** Fetch a trend again whenever it is zoomed, so that its detail is that of the screen. */
  function refetchOnZoom(figure) {
    const area = figure.querySelector(".plot");
    let latestZoom = 0; // the reply to an earlier zoom is ignored
    area.on("plotly_relayout", async (change) => {
      const movesTimeAxis = Object.keys(change).some((key) => key.startsWith("xaxis."));
      if (!movesTimeAxis) return;
      latestZoom += 1;
      const thisZoom = latestZoom;
      const query = periodQuery(area.layout.xaxis);
      try {
        const { data } = await service.json(`${figure.dataset.source}?${query}`);
        if (thisZoom === latestZoom && area.isConnected) await Plotly.react(area, data, area.layout);
      } catch (error) {
        banner.textContent = error.message;
      }
    });
  }

  /** Set one parameter of the address, which loads the page again. */
  function setParameter(name, value) {
    const { path, parameters } = currentAddress();
    parameters.set(name, value);
    location.hash = `#${path}?${parameters}`;
  }

  main.addEventListener("plotted", ({ target }) => {
    if (target.dataset.source) refetchOnZoom(target);
  });
  main.addEventListener("click", ({ target }) => {
    if (target.matches("[data-action], [data-download], [data-reload]")) pressButton(target);
  });
  main.addEventListener("change", ({ target }) => {
    if (target.dataset.parameter) setParameter(target.dataset.parameter, target.value);
  });
  for (const name of ["pointerdown", "keydown"]) {
    main.addEventListener(name, () => {
      lastInputTime = Date.now();
    });
  }
  signOutLink.addEventListener("click", () => {
    service.setToken(null);
    load();
  });
  addEventListener("hashchange", () => {
    lastInputTime = 0; // that was work on the page before
    load();
  });
  load();
})();
