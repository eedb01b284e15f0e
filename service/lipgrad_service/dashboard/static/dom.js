// Building elements. Text only ever becomes a text node, so users' text is never markup.

export function el(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(key, value);
    else if (value !== false) node.setAttribute(key, value);
  }
  node.append(...children);
  return node;
}

/** `title` may be a list of the title and the controls that stand beside it. */
export function card(title, ...children) {
  const [text, ...controls] = [title].flat();
  return el("section.card", {}, el("div.bar.top", {}, el("h2", {}, text), ...controls), ...children);
}

export const folded = (title, ...children) => el("details.card", {}, el("summary", {}, el("h2", {}, title)), ...children);
export const hint = (...children) => el("p.hint", {}, ...children);
export const code = (text) => el("code", {}, text);
export const badge = (state, text = state) => el(`span.state.${state}`, {}, text);

/** Replace the content only if it differs, so that focus, selection and open details survive. */
export function fill(node, ...children) {
  const fresh = el("div", {}, ...children);
  if (node.filledWith === fresh.innerHTML) return;
  node.filledWith = fresh.innerHTML;
  node.replaceChildren(...fresh.childNodes);
}

export function notify(node, text) {
  fill(node, text);
  node.hidden = !text;
}

/** A labelled menu of [value, text] pairs. `offer` changes them, and keeps the choice if it can. */
export function choice(label, options, onChange, selected) {
  const select = el("select", { change: onChange, "aria-label": label });
  function offer(pairs, value = select.value) {
    fill(select, ...pairs.map(([value, text]) => el("option", { value }, text)));
    if (pairs.some((pair) => pair[0] === value)) select.value = value;
  }
  offer(options, selected);
  return { node: el("label", {}, `${label} `, select), offer, get value() { return select.value; } };
}

export const scroller = (label, kind, ...children) =>
  el(`div.scroll${kind}`, { tabindex: 0, role: "region", "aria-label": label }, ...children);

/** A click anywhere in a row follows its link, unless text was being selected. */
function followRow({ target }) {
  if (!target.closest("a, button") && getSelection().isCollapsed) target.closest("tr")?.querySelector("a, .link")?.click();
}

/** `show` takes columns as [heading, class, aria-sort], and changes only the cells that differ. */
export function table(label, kind = "") {
  const [head, body] = [el("tr"), el("tbody", { click: followRow })];
  const node = scroller(label, kind, el("table.listing", {}, el("thead", {}, head), body));
  node.hidden = true;
  function write(row, tag, columns, cells) {
    while (row.cells.length > cells.length) row.deleteCell(-1);
    while (row.cells.length < cells.length) row.append(el(tag, { scope: tag === "th" && "col" }));
    columns.forEach(([heading, style = "", order = null], j) => {
      const cell = Object.assign(row.cells[j], { className: style });
      if (tag === "th") cell.ariaSort = order;
      else if (typeof heading === "string") cell.dataset.label = heading;
      fill(cell, cells[j]);
    });
  }
  function show(columns, rows) {
    write(head, "th", columns, columns.map(([heading]) => heading));
    while (body.rows.length > rows.length) body.deleteRow(-1);
    rows.forEach((cells, i) => write(body.rows[i] ?? body.insertRow(), "td", columns, cells));
    node.hidden = !rows.length;
  }
  return { node, show };
}

/** A list of [term, description], without those that have none. */
export const terms = (pairs) =>
  el("dl.terms", {}, ...pairs.filter((pair) => pair[1] != null).flatMap(([term, text]) => [el("dt", {}, term), el("dd", {}, text)]));

export const json = (data) => el("pre", {}, JSON.stringify(data, null, 2));
