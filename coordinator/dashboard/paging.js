// A list that keeps itself up to date, a page at a time and newest first.

import { follow } from "./api.js";
import { h, redrawer } from "./dom.js";

const PAGE = 25;
const REFRESH_MS = 2000;

// `load` takes `{ limit, offset }` and gives the items. `restart` is for when it would now give others.
export function pagedList(load, draw, signal) {
  const [notice, list] = [h("div"), h("div")];
  let [offset, asked] = [0, 0];
  const redraw = redrawer(list, ({ items, from }) => [
    draw(items.slice(0, PAGE)),
    h("p", { class: "actions" },
      from > 0 && h("button", { onclick: () => turnTo(from - PAGE) }, "Newer"),
      items.length > PAGE && h("button", { onclick: () => turnTo(from + PAGE) }, "Older")),
  ]);

  async function refresh() {
    const [from, turn] = [offset, ++asked];
    const items = await load({ limit: PAGE + 1, offset: from });
    if (turn === asked) redraw({ items, from });
  }

  function turnTo(from) {
    offset = from;
    // The next regular refresh reports any failure.
    refresh().catch(() => {});
  }

  return { elements: [notice, list], restart: () => turnTo(0), follow: () => follow(refresh, REFRESH_MS, notice, signal) };
}
