// Choose a profile, set its parameters, read the check, start.

import { get, path, post } from "./api.js";
import { canTest } from "./benches.js";
import { banner, el, panel, problem, setShown, setText } from "./dom.js";
import { span } from "./format.js";
import { link } from "./link.js";

const TYPING_MS = 350;

function parameterField({ name, value, help }) {
  const asTyped = { autocomplete: "off", autocapitalize: "off", spellcheck: false };
  const input = el("input", { name, value: value ?? "", ...asTyped });
  return el("label", el("span", String(name)), input, help && el("small", String(help)));
}

function checkResult({ lines, warnings, duration_s: durationS }) {
  const length = durationS ? ` Expect about ${span(durationS)}.` : "";
  const notes = (warnings ?? []).map((warning) => el("p", `! ${warning}`));
  return [
    banner(notes.length ? "warning" : "good", `✓ It can run.${length}`, notes),
    el("pre", { tabindex: 0, "aria-label": "The result of the check" }, lines.join("\n")),
  ];
}

export function startForm(benchName, signal) {
  let profiles,
    checked = null,
    checking,
    typing,
    isLoading = false,
    isStarting = false,
    wasLive;
  const select = el("select", el("option", { value: "" }, "Choose a profile…"));
  const [about, fields, power] = [el("p.aside"), el("div.fields"), el("span.aside")];
  const result = el("div.result", { role: "status" });
  // Not a submit button: Enter in a field must not switch power on.
  const start = el("button.primary", { type: "button", disabled: "" }, "Start");
  const choice = el("div.choice", el("label", el("span", "Profile"), select), about, fields);
  const halves = el("div.halves", choice, result, el("div.actions", start, power));
  const element = panel("start", "Start a test", halves);

  async function load() {
    isLoading = true;
    try {
      profiles = await get("/api/profiles", signal);
      const label = ({ name, title }) =>
        title.toLowerCase() === name ? title : `${title} (${name})`;
      select.append(...profiles.map((each) => el("option", { value: each.name }, label(each))));
      result.replaceChildren();
    } catch (error) {
      result.replaceChildren(problem(error));
    }
  }

  /** Only what was changed is sent, since a default may follow another parameter. */
  function request() {
    const changed = [...fields.querySelectorAll("input")].filter(
      (each) => each.value !== each.defaultValue,
    );
    const parameters = Object.fromEntries(changed.map((each) => [each.name, each.value]));
    return { profile: select.value, parameters };
  }

  function forgetCheck() {
    checked = null;
    start.disabled = true;
    checking?.abort();
    clearTimeout(typing);
    result.replaceChildren(select.value && el("p.aside", "Checking…"));
  }

  async function check() {
    forgetCheck();
    if (!select.value) return;
    const [body, { signal: superseded }] = [request(), (checking = new AbortController())];
    try {
      const answer = await post(path`/api/benches/${benchName}/check`, body, {
        signal: superseded,
      });
      if (superseded.aborted) return;
      checked = body;
      result.replaceChildren(...checkResult(answer));
    } catch (error) {
      if (!superseded.aborted) result.replaceChildren(problem(error));
    }
  }

  select.addEventListener("change", () => {
    const profile = profiles.find((each) => each.name === select.value);
    setText(about, profile?.description ?? "");
    fields.replaceChildren(...(profile?.parameters ?? []).map(parameterField));
    check();
  });
  fields.addEventListener("input", () => {
    forgetCheck();
    typing = setTimeout(check, TYPING_MS);
  });
  start.addEventListener("click", async () => {
    isStarting = start.disabled = true;
    result.querySelector(".bad")?.remove();
    try {
      await post(path`/api/benches/${benchName}/start`, checked);
    } catch (error) {
      result.prepend(problem(error));
    }
    isStarting = false;
  });

  function update(bench) {
    const isOffered = !bench.remote && canTest(bench) && bench.state === "idle";
    if (link.isLive && wasLive === false) {
      // The service may have come back with other files.
      if (profiles) check();
      else isLoading = false;
    }
    wasLive = link.isLive;
    if (isOffered && !isLoading) load();
    setShown(element, isOffered);
    setText(power, bench.simulated ? "This bench is simulated." : "This switches real power on.");
    start.disabled = !checked || isStarting || !link.isLive;
  }

  return { element, update };
}
