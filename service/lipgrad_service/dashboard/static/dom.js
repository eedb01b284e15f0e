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

export const card = (title, ...children) => el("section.card", {}, el("h2", {}, title), ...children);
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

export function choice(label, options, onChange, selected = 0) {
  const select = el("select", { change: onChange, "aria-label": label });
  select.append(...options.map((text) => el("option", {}, text)));
  select.selectedIndex = selected;
  return { node: el("label", {}, `${label} `, select), get index() { return select.selectedIndex; } };
}

/** A table whose columns are [heading, class]. `show` changes only the cells that differ. */
export function table(label, columns, kind = "") {
  const styled = (tag, [, style]) => (style ? `${tag}.${style}` : tag);
  const headings = columns.map((column) => el(styled("th", column), { scope: "col" }, column[0]));
  const body = el("tbody");
  const node = el(
    `div.scroll${kind}`,
    { tabindex: 0, role: "region", "aria-label": label, hidden: "" },
    el("table", {}, el("thead", {}, el("tr", {}, ...headings)), body),
  );
  function show(rows) {
    while (body.rows.length > rows.length) body.deleteRow(-1);
    while (body.rows.length < rows.length) {
      const cells = columns.map((column) => el(styled("td", column), { "data-label": column[0] }));
      body.append(el("tr", {}, ...cells));
    }
    rows.forEach((row, i) => row.forEach((cell, j) => fill(body.rows[i].cells[j], cell)));
    node.hidden = !rows.length;
  }
  return { node, show };
}
