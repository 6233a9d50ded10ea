// What the forms share. Each form calls the public routes, and shows a refusal beside the field that caused it:
// in the element of the class "problem" whose `data-for` is that field's name, or else in the form's first.
"use strict";

/**
 * @typedef {object} ProblemPlace Sends the problems that match a pattern to one field.
 * @property {RegExp} pattern
 * @property {string} field
 */

const formTools = (() => {
  const LONGEST_FLOWSHEET_NAME = 100; // the service's limit
  const NOT_IN_A_NAME = /[^\p{L}\p{N}_ .-]+|^[ .-]+|[ .-]+$/gu; // what the service refuses, within one and at its ends
  const drafts = new Map(); // what was typed, for when a job fails and its form is opened again

  /** Return an object's entries as the query of an address. */
  function queryString(values) {
    return new URLSearchParams(values).toString();
  }

  /** Return an object without its empty texts and lists, so that the service's defaults hold for those. */
  function withoutEmpty(values) {
    const filled = Object.entries(values).filter(([, value]) => value?.length);
    return Object.fromEntries(filled);
  }

  /** Remember what some of a form's fields hold, under a key. */
  function saveDraft(key, form, names) {
    const draft = {};
    for (const name of names) draft[name] = form.elements[name].value;
    drafts.set(key, draft);
  }

  /** Fill some of a form's fields with what was remembered under a key, or else empty them. */
  function restoreDraft(key, form, names) {
    const draft = drafts.get(key) ?? {};
    for (const name of names) form.elements[name].value = draft[name] ?? "";
  }

  /** Return the element that shows a field's problems. */
  function problemBox(form, field) {
    return form.querySelector(`.problem[data-for="${field}"]`) ?? form.querySelector(".problem");
  }

  /**
   * Do some work for a form, and show any problems that it throws. The form cannot be sent until all work has ended.
   * @param {HTMLFormElement} form
   * @param {string} field Where to show the problems that match none of `places`.
   * @param {function} work
   * @param {ProblemPlace[]} places
   */
  async function runShowingProblems(form, field, work, places = []) {
    problemBox(form, field).textContent = "";
    for (const place of places) problemBox(form, place.field).textContent = "";
    const submitButton = form.querySelector("button.main");
    form.pendingWork = (form.pendingWork ?? 0) + 1;
    submitButton.disabled = true;
    try {
      await work();
    } catch (error) {
      for (const problem of error.problems ?? [error.message]) {
        const place = places.find(({ pattern }) => pattern.test(problem));
        const box = problemBox(form, place?.field ?? field);
        box.append(`${problem}\n`);
        box.scrollIntoView({ block: "nearest" });
      }
    } finally {
      form.pendingWork -= 1;
      submitButton.disabled = form.pendingWork > 0;
    }
  }

  /** Do some work when a form is sent, in place of leaving the page. `places` are as for `runShowingProblems`. */
  function onSubmit(form, work, places) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      runShowingProblems(form, "rest", work, places);
    });
  }

  /** Have the service parse the YAML in a field, which must be empty or hold keys and values. */
  async function parseYaml(text) {
    if (!text.trim()) return {};
    const reply = await service.json("pages/yaml", "POST", text);
    const content = reply.parsed ?? {};
    if (content.constructor !== Object) throw new Error("Write it as lines of `name: value`.");
    return content;
  }

  /** Return the name under which to store a flowsheet: its own, which its reports show too, or else its file's. */
  async function flowsheetName(file) {
    let name = file.name.replace(/\.[^.]*$/, "");
    try {
      const reply = await service.json("pages/yaml", "POST", file);
      const declared = reply.parsed?.name;
      if (declared && declared !== "flowsheet") name = String(declared); // that is the name of one that has none
    } catch {
      // Storing it says what is wrong with a file that does not parse.
    }
    return name.slice(0, LONGEST_FLOWSHEET_NAME).replace(NOT_IN_A_NAME, "_") || "flowsheet";
  }

  /** Store a flowsheet's file in the service, and return the name that it has there. */
  async function uploadFlowsheet(file) {
    if (/\.py$/i.test(file.name)) {
      throw new Error(
        "The service runs no Python. Save the flowsheet as YAML, with " +
          'recon.load("plant.py").save("plant.yaml"), and upload that.',
      );
    }
    const name = await flowsheetName(file);
    await service.call(`flowsheets/${encodeURIComponent(name)}`, "PUT", file);
    return name;
  }

  /** Put a name at the end of a drop-down list, and choose it. */
  function chooseOption(select, name) {
    const existing = [...select.options].find((option) => option.value === name);
    existing?.remove();
    select.add(new Option(name, name, true, true));
  }

  /** Make the fields of the macro `flowsheet_field` work. `onChange` is called when one is chosen or uploaded. */
  function activateFlowsheetField(form, onChange) {
    const select = form.elements.flowsheet;
    const fileField = form.elements.document;

    /** Upload the file that was chosen, and make it the form's flowsheet. */
    async function uploadChosen() {
      const [file] = fileField.files;
      if (!file) return;
      try {
        chooseOption(select, await uploadFlowsheet(file));
      } finally {
        fileField.value = ""; // so that the same file can be chosen again once it is mended
      }
      await onChange();
    }

    select.addEventListener("change", () => runShowingProblems(form, "flowsheet", onChange));
    fileField.addEventListener("change", () => runShowingProblems(form, "flowsheet", uploadChosen));
  }

  return {
    queryString,
    withoutEmpty,
    saveDraft,
    restoreDraft,
    runShowingProblems,
    onSubmit,
    parseYaml,
    activateFlowsheetField,
  };
})();
