// Build elements. A string is always text, never markup, so no one's name can become part of the page.

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function table(label, headings, rows) {
  const head = h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading)));
  const body = rows.map(([first, ...rest]) =>
    h("tr", {}, h("th", { scope: "row" }, first), rest.map((cell) => h("td", {}, cell))));
  return h("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": label },
    h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

export const badge = (state, text = state) => h("span", { class: `badge ${state}` }, text);

export const when = (time) =>
  time ? new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }) : "never";

export const alert = (text) => h("p", { class: "error", role: "alert" }, text);

// Returns a function that redraws `element` when the data differ, keeping the keyboard's and reader's place.
export function redrawer(element, draw) {
  const stops = () => [...element.querySelectorAll("a, button, summary, [tabindex]")];
  const name = (stop) => stop.getAttribute("href") ?? stop.getAttribute("aria-label") ?? stop.textContent;
  let shown;
  return (data) => {
    if (shown === (shown = JSON.stringify(data))) return;
    const before = new Map(stops().map((stop) =>
      [name(stop), { focused: stop === document.activeElement, open: stop.parentNode.open, left: stop.scrollLeft }]));
    fill(element, draw(data));
    for (const stop of stops()) {
      const { focused, open, left } = before.get(name(stop)) ?? {};
      if (open) stop.parentNode.open = true;
      if (left) stop.scrollLeft = left;
      if (focused) stop.focus({ preventScroll: true });
    }
  };
}
