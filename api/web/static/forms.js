// For each value of a form's `data-form`, the function that makes that form work.
"use strict";

const forms = (() => {
  const { queryString, withoutEmpty, parseYaml, onSubmit, activateFlowsheetField } = formTools;
  const DESIGN_FIELDS = ["flowsheet", "study", "point"]; // these are filled in again for the next design
  const DESIGN_PROBLEM_PLACES = [
    { pattern: /^point/, field: "point" },
    { pattern: /^flowsheet/, field: "flowsheet" },
  ];

  /** Parse the field for the operating point. Its problems are worded so that they show beside it. */
  async function parsePoint(text) {
    try {
      return await parseYaml(text);
    } catch (error) {
      throw new Error(`point: ${error.message}`);
    }
  }

  /** Start the design that a form describes, and go to its page. */
  async function startDesign(form) {
    const fields = form.elements;
    const point = await parsePoint(fields.point.value);
    const study = await parseYaml(fields.study.value);
    // The study's own point and options go before those of the other fields.
    const hasPoint = study.point || study.points;
    const front = fields.front.checked ? true : 0; // a front of the usual number of points, or of none
    const request = {
      ...(hasPoint ? {} : point),
      ...study,
      options: { front, ...study.options },
      flowsheet: fields.flowsheet.value,
    };
    const job = await service.json("jobs/design", "POST", request);
    formTools.saveDraft("design", form, DESIGN_FIELDS);
    location.hash = `#/designs/${job.id}`;
  }

  /** Make the form in designs.html work. */
  function design(form) {
    const fields = form.elements;
    let draftedStudy = "";

    /** Fill in a draft for the chosen flowsheet. A study that the reader has edited is kept. */
    async function fillInDraft() {
      if (!fields.flowsheet.value) return;
      const draft = await service.json(`pages/design-draft?${queryString({ flowsheet: fields.flowsheet.value })}`);
      if (fields.study.value === "" || fields.study.value === draftedStudy) {
        draftedStudy = draft.study;
        fields.study.value = draft.study;
      }
      fields.point.value = draft.point;
      form.querySelector("#point-note").textContent = draft.note;
    }

    formTools.restoreDraft("design", form, DESIGN_FIELDS);
    activateFlowsheetField(form, fillInDraft);
    onSubmit(form, () => startDesign(form), DESIGN_PROBLEM_PLACES);
  }

  /** Make the monitor that a form describes, and go to its page. */
  async function startMonitor(form) {
    const fields = form.elements;
    const name = fields.monitor.value.trim();
    const takenNames = form.dataset.taken.split("/");
    if (takenNames.includes(name)) throw new Error("A monitor has that name. Choose another.");
    await service.call(`monitors/${encodeURIComponent(name)}`, "PUT", {
      flowsheet: fields.flowsheet.value,
      options: withoutEmpty({ step: fields.step.value.trim(), window: fields.window.value.trim() }),
      source: fields.server.value ? { server: fields.server.value } : null,
    });
    location.hash = `#/live/${encodeURIComponent(name)}`;
  }

  /** Make the form in monitors.html work. A monitor without a name is named after its flowsheet. */
  function monitor(form) {
    const fields = form.elements;
    activateFlowsheetField(form, () => {
      if (!fields.monitor.value) fields.monitor.value = fields.flowsheet.value;
    });
    onSubmit(form, () => startMonitor(form));
  }

  /** Keep a token if the service takes it, and load the page that was asked for. */
  async function tryToken(token) {
    service.setToken(token);
    try {
      await service.call("service");
    } catch (error) {
      service.setToken(null);
      if (error.status !== service.STATUS.unauthorised) throw error;
      throw new Error("That is not the service's token. Check it, and try again.");
    }
    dispatchEvent(new HashChangeEvent("hashchange"));
  }

  /** Make the form in shell.html work. */
  function signIn(form) {
    const field = form.elements.token;
    onSubmit(form, () => tryToken(field.value.trim()));
    field.focus();
  }

  return { study: studyForm.activate, design, monitor, signIn };
})();
