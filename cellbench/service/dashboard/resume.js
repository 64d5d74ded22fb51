// Going on with a run that was stopped, tripped or cut off. It asks first, since power comes on.

import { path, post } from "./api.js";
import { button, problem, setShown, setText } from "./dom.js";
import { link } from "./link.js";
import { cause } from "./outcome.js";

const dialog = document.querySelector("#resume");

/** A refusal is shown in `trouble`. */
export function resumeButton(trouble) {
  const element = button("", "Resume", ask, { hidden: "" });
  let offer;

  function ask() {
    const { bench, run, outcome } = offer; // as it is now, whatever happens behind the dialog
    const words = [
      outcome?.status === "tripped" && `It tripped. ${cause(outcome)} Put that right first.`,
      `It goes on where it left off, on ${bench.name}.`,
      bench.simulated ? "This bench is simulated." : "This switches real power on.",
    ];
    setText(dialog.querySelector("p"), words.filter(Boolean).join(" "));
    dialog.querySelector("form").onsubmit = ({ submitter }) => {
      if (submitter.value === "resume") resume(bench.name, run);
    };
    dialog.showModal();
  }

  async function resume(name, run) {
    trouble.replaceChildren();
    try {
      await post(path`/api/benches/${name}/resume`, { run });
      location.hash = path`#/bench/${name}`;
    } catch (error) {
      trouble.replaceChildren(problem(error));
    }
  }

  function update(bench, run, outcome) {
    offer = { bench, run, outcome };
    setShown(element, bench?.state === "idle" && !bench.remote && run && outcome?.status !== "done");
    element.disabled = !link.isLive;
  }

  return { element, update };
}
