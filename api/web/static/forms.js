// The forms. Each calls the public routes, and shows a refusal beside what caused it.
"use strict";
const forms = (() => {
  const query = (values) => new URLSearchParams(values).toString();
  const given = (values) => Object.fromEntries(Object.entries(values).filter(([, value]) => value?.length));
  const drafts = new Map(); // what was typed, for when a job fails and its form is opened again

  // `places` are pairs of a pattern and the field whose problems match it.
  async function attempt(form, field, work, places = []) {
    const box = (name) => form.querySelector(`.problem[data-for="${name}"]`) ?? form.querySelector(".problem");
    for (const name of [field, ...places.map(([, other]) => other)]) box(name).textContent = "";
    const submit = form.querySelector("button.main");
    form.pending = (form.pending ?? 0) + 1;
    submit.disabled = true;
    try {
      await work();
    } catch (error) {
      for (const problem of error.problems ?? [error.message]) {
        const place = box(places.find(([pattern]) => pattern.test(problem))?.[1] ?? field);
        place.append(`${problem}\n`);
        place.scrollIntoView({ block: "nearest" });
      }
    } finally {
      submit.disabled = --form.pending > 0;
    }
  }

  function onSubmit(form, work, places) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      attempt(form, "rest", work, places);
    });
  }

  async function parsed(text) {
    const keys = text.trim() ? ((await service.json("pages/yaml", "POST", text)).parsed ?? {}) : {};
    if (keys.constructor !== Object) throw new Error("Write it as lines of `name: value`.");
    return keys;
  }

  function flowsheetField(form, changed) {
    const { flowsheet, document: file } = form.elements;
    flowsheet.addEventListener("change", () => attempt(form, "flowsheet", changed));
    file.addEventListener("change", () =>
      attempt(form, "flowsheet", async () => {
        const [chosen] = file.files;
        if (!chosen) return;
        let name;
        try {
          if (/\.py$/i.test(chosen.name)) {
            throw new Error('The service runs no Python. Save the flowsheet as YAML, with recon.load("plant.py").save("plant.yaml"), and upload that.');
          }
          // Under its own name, which its reports show too. Storing it says what is wrong with one that does not parse.
          const own = await service.json("pages/yaml", "POST", chosen).then((reply) => reply.parsed?.name, () => undefined);
          const wanted = own && own !== "flowsheet" ? String(own) : chosen.name.replace(/\.[^.]*$/, "");
          name = wanted.slice(0, 100).replace(/[^\p{L}\p{N}_ .-]+|^[ .-]+|[ .-]+$/gu, "_") || "flowsheet";
          await service.call(`flowsheets/${encodeURIComponent(name)}`, "PUT", chosen);
        } finally {
          file.value = ""; // so that the same file can be chosen again once it is mended
        }
        [...flowsheet.options].find((option) => option.value === name)?.remove();
        flowsheet.add(new Option(name, name, true, true));
        await changed();
      }),
    );
  }

  function study(form) {
    const fields = form.elements;
    const [asRead, status, drawing] = ["#as-read", "#reading", "#drawing"].map((id) => form.querySelector(id));
    const keyTags = () => [...form.querySelectorAll("[name=key_tags]:checked")].map((box) => box.value);
    let kept = form.dataset.upload; // the job that holds the file
    let read; // the one that has read it
    let turn = 0;

    // The reader's messages name the command line's flags. Here they name the fields, which are then shown.
    const inFields = (text) =>
      text.replace(/(?<![\w-])--([a-z][a-z-]+)/g, (_, flag) => {
        const option = flag.replaceAll("-", "_");
        const field = form.querySelector(`[data-read="${option}"]`);
        form.querySelector("#read-options").open = true;
        return field ? `"${field.labels[0].firstChild.data.trim()}"` : `the reading option "${option}"`;
      });

    async function showRead() {
      if (!read) return;
      const ticked = keyTags();
      asRead.replaceChildren(await service.fragment(`pages/uploads/${read}?${query({ flowsheet: fields.flowsheet.value })}`));
      asRead.querySelectorAll("li").forEach((note) => note.textContent.includes("--") && (note.textContent = inFields(note.textContent)));
      asRead.querySelectorAll("[name=key_tags]").forEach((box) => (box.checked = ticked.includes(box.value)));
    }
    const reading = (what, start) =>
      attempt(form, "history", async () => {
        const mine = ++turn;
        read = undefined;
        asRead.replaceChildren();
        status.textContent = `Reading ${what}. A large file takes a minute or two.`;
        try {
          const job = await service.ended(await start());
          if (mine !== turn) return;
          kept = read = job.id;
          await showRead();
        } catch (error) {
          if (mine !== turn) return;
          kept = error.job ?? kept;
          form.querySelector("#read-options").open = true;
          error.problems &&= error.problems.map(inFields);
          throw error;
        } finally {
          if (mine === turn) status.textContent = "";
        }
      });
    async function options() {
      const chosen = [...form.querySelectorAll("[data-read]")].map((field) => [field.dataset.read, field.value]);
      return { ...(await parsed(form.querySelector("#more-reading").value)), ...given(Object.fromEntries(chosen)) };
    }
    const send = (file) =>
      reading(file.name, async () => {
        kept = undefined;
        return service.json(`uploads?${query({ ...(await options()), filename: file.name.slice(-200) })}`, "POST", file);
      });

    fields.history.addEventListener("change", () => fields.history.files[0] && send(fields.history.files[0]));
    const drop = form.querySelector(".drop");
    for (const name of ["dragover", "dragleave", "drop"]) {
      drop.addEventListener(name, (event) => {
        event.preventDefault();
        drop.classList.toggle("over", name === "dragover");
        if (name !== "drop" || !event.dataTransfer.files.length) return;
        fields.history.files = event.dataTransfer.files;
        send(fields.history.files[0]);
      });
    }
    form.querySelector("#read-again").addEventListener("click", () => {
      if (!kept && fields.history.files[0]) return send(fields.history.files[0]);
      return reading("it again", async () => {
        if (!kept) throw new Error("Choose a history file first.");
        return service.json("jobs/read", "POST", { upload: kept, read: await options() });
      });
    });
    async function draw() {
      drawing.hidden = !fields.flowsheet.value;
      if (!drawing.open || drawing.hidden) return;
      recon.fill(drawing.lastElementChild, await service.fragment(`pages/drawing?${query({ flowsheet: fields.flowsheet.value })}`));
    }
    drawing.addEventListener("toggle", () => attempt(form, "flowsheet", draw));
    flowsheetField(form, () => Promise.all([showRead(), draw()]));
    draw();
    const typed = ["window", "period", "gross_errors", "study"];
    if (kept) {
      typed.forEach((name) => (fields[name].value = drafts.get(kept)?.[name] ?? ""));
      reading("the earlier file", () => service.json("jobs/read", "POST", { upload: kept }));
    }

    const places = [[/^History/, "history"], [/key_tags/, "key_tags"], [/window|period/, "window"], [/^flowsheet/, "flowsheet"]];
    onSubmit(
      form,
      async () => {
        if (!read) throw new Error("History: choose a file that can be read first.");
        const content = await parsed(fields.study.value);
        const sections = {
          steady: given({ key_tags: keyTags(), window: fields.window.value.trim() }),
          spans: given({ period: fields.period.value }),
          reconcile: given({ gross_errors: fields.gross_errors.value }),
        };
        for (const [name, own] of Object.entries(sections)) content[name] = { ...content[name], ...own };
        const job = await service.json("jobs/study", "POST", { flowsheet: fields.flowsheet.value, upload: read, study: content });
        drafts.set(job.id, Object.fromEntries(typed.map((name) => [name, fields[name].value])));
        location.hash = `#/studies/${job.id}`;
      },
      places,
    );
  }

  function design(form) {
    const fields = form.elements;
    const typed = ["flowsheet", "study", "point"];
    typed.forEach((name) => (fields[name].value = drafts.get("design")?.[name] ?? ""));
    let drafted = "";
    flowsheetField(form, async () => {
      if (!fields.flowsheet.value) return;
      const draft = await service.json(`pages/design-draft?${query({ flowsheet: fields.flowsheet.value })}`);
      if (["", drafted].includes(fields.study.value)) fields.study.value = drafted = draft.study;
      fields.point.value = draft.point;
      form.querySelector("#point-note").textContent = draft.note;
    });
    onSubmit(
      form,
      async () => {
        const point = await parsed(fields.point.value).catch((error) => Promise.reject(new Error(`point: ${error.message}`)));
        const content = await parsed(fields.study.value);
        const options = { front: fields.front.checked || 0, ...content.options };
        const hasPoint = content.point || content.points;
        const job = await service.json("jobs/design", "POST", { ...(hasPoint ? {} : point), ...content, options, flowsheet: fields.flowsheet.value });
        drafts.set("design", Object.fromEntries(typed.map((name) => [name, fields[name].value])));
        location.hash = `#/designs/${job.id}`;
      },
      [[/^point/, "point"], [/^flowsheet/, "flowsheet"]],
    );
  }

  function monitor(form) {
    const fields = form.elements;
    flowsheetField(form, () => (fields.monitor.value ||= fields.flowsheet.value));
    onSubmit(form, async () => {
      const name = fields.monitor.value.trim();
      if (form.dataset.taken.split("/").includes(name)) throw new Error("A monitor has that name. Choose another.");
      await service.call(`monitors/${encodeURIComponent(name)}`, "PUT", {
        flowsheet: fields.flowsheet.value,
        options: given({ step: fields.step.value.trim(), window: fields.window.value.trim() }),
        source: fields.server.value ? { server: fields.server.value } : null,
      });
      location.hash = `#/live/${encodeURIComponent(name)}`;
    });
  }

  function signIn(form) {
    onSubmit(form, async () => {
      service.setToken(form.elements.token.value.trim());
      await service.call("service").catch((error) => {
        service.setToken(null);
        throw error.status === 401 ? new Error("That is not the service's token. Check it, and try again.") : error;
      });
      dispatchEvent(new HashChangeEvent("hashchange"));
    });
    form.elements.token.focus();
  }

  return { study, design, monitor, signIn };
})();
