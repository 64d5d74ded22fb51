// Building elements. Text only ever becomes a text node, so nothing is read as markup.

/** `el("p.aside", {title}, "text")`; the attributes may be left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function button(selector, label, onClick, attributes = {}) {
  const element = el(`button${selector}`, { type: "button", ...attributes }, label);
  element.addEventListener("click", onClick);
  return element;
}

/** These leave what is unchanged alone, which keeps selections and spares the layout. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setShown(element, isShown) {
  if (element.hidden !== !isShown) element.hidden = !isShown;
}

const builtFrom = new WeakMap();

/** Rebuild the children only when the facts that they show have changed. */
export function fill(element, facts, build) {
  const key = JSON.stringify(facts) ?? "";
  if (builtFrom.get(element) === key) return;
  builtFrom.set(element, key);
  element.replaceChildren(...[build(facts)].flat().filter(Boolean));
}

export function badge({ tone, icon, label }) {
  return el(`span.badge.${tone}`, el("span", { "aria-hidden": "true" }, icon), String(label));
}

export function banner(tone, heading, ...rest) {
  return el(`div.banner.${tone}`, el("strong", heading), ...rest);
}

export function problem(error) {
  return banner("bad", error.message, error.remedy && el("p", error.remedy));
}

export function panel(name, title, ...children) {
  return el(`section.panel.${name}`, el("h2", title), ...children);
}

export function table(headings, rows) {
  const head = el(
    "tr",
    headings.map((heading) => el("th", { scope: "col" }, heading)),
  );
  const body = rows.map((row) =>
    el(
      "tr",
      row.map((cell) => el("td", cell)),
    ),
  );
  return el("div.table", el("table", el("thead", head), el("tbody", body)));
}

/** At most `most` items at first, and a button for more. */
export function pages(most, redraw) {
  const paging = { count: most };
  paging.button = button(".more", "Show more", () => {
    paging.count += 10 * most;
    redraw();
  });
  paging.button.hidden = true;
  return paging;
}
