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

// A table whose rows become blocks on a narrow screen. There each cell of a `labelled` column repeats its heading.
export function listing(label, headings, rows, labelled = []) {
  const element = table(label, headings, rows);
  element.classList.add("listing");
  for (const cell of element.querySelectorAll("td")) {
    if (labelled.includes(headings[cell.cellIndex])) cell.dataset.label = headings[cell.cellIndex];
  }
  return element;
}

export function field(id, label, input, help) {
  input.id = id;
  if (help) input.setAttribute("aria-describedby", `${id}-help`);
  return h("div", { class: "field" },
    h("label", { for: id }, label), input, help && h("p", { id: `${id}-help`, class: "help" }, help));
}

// Resolves to whether the person chose `action`. Escape, or leaving the page, is a no.
export function confirmed(question, consequence, action) {
  const dialog = h("dialog", { "aria-labelledby": "question", "aria-describedby": "consequence" },
    h("h2", { id: "question" }, question),
    h("p", { id: "consequence" }, consequence),
    h("p", { class: "actions" },
      h("button", { autofocus: true, onclick: () => dialog.close() }, "Cancel"),
      h("button", { class: "danger", onclick: () => dialog.close("yes") }, action)));
  document.querySelector("main").append(dialog);
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    dialog.remove();
    resolve(dialog.returnValue === "yes");
  }));
}

// Makes event handlers that show what goes wrong in `notice`, and ignore a second click while they work.
export function attempter(notice) {
  return (action) => {
    let isBusy = false;
    return async (event) => {
      event.preventDefault();
      if (isBusy) return;
      isBusy = true;
      fill(notice);
      try {
        await action();
      } catch (error) {
        fill(notice, alert(error.message)).scrollIntoView({ block: "nearest" });
      }
      isBusy = false;
    };
  };
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const listed = (names, type = "conjunction") => new Intl.ListFormat("en-GB", { type }).format(names);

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
