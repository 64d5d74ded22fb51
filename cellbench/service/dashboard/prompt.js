// A test's question to the operator. The answer names it, so a second tap answers nothing.

import { path, post } from "./api.js";
import { awaitsOperator } from "./benches.js";
import { banner, button, el, fill, problem } from "./dom.js";

const ARMING_MS = 1000; // a tap that was meant for the prompt before must not land on this one

function question({ name, run, remote, prompt }, trouble) {
  const done = button(".primary", "Done, go on", answer, { disabled: "" });
  setTimeout(() => (done.disabled = false), ARMING_MS);

  async function answer() {
    done.disabled = true;
    trouble.replaceChildren();
    try {
      await post(path`/api/benches/${name}/answer`, { run, prompt: prompt.number });
    } catch (error) {
      trouble.replaceChildren(problem(error));
      done.disabled = false;
    }
  }

  const next = remote ? "Answer it on that bench's own PC." : "Power may come on when you answer.";
  return banner(
    "warning",
    `Prompt ${prompt.number}: the outputs are off, and the test waits for you.`,
    el("p.question", String(prompt.text)),
    el("div.actions", !remote && done, el("span", next)),
  );
}

/** A refusal is shown in `trouble`. */
export function promptBanner(trouble) {
  const element = el("div.place.prompt", { role: "alert" });
  function update(bench) {
    const { name, run, remote, prompt } = bench;
    const facts = awaitsOperator(bench) ? { name, run, remote, prompt } : null;
    fill(element, facts, () => facts && question(facts, trouble));
  }
  return { element, update };
}
