// Builds the page's elements. A string among the children becomes text, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Leaves equal contents alone, so that a selection or the focus survives each refresh.
export function setChildren(parent, ...children) {
  const wanted = element("div", {}, ...children).childNodes;
  const present = parent.childNodes;
  const isSame = wanted.length === present.length &&
    [...wanted].every((node, i) => node.isEqualNode(present[i]));
  if (!isSame) parent.replaceChildren(...wanted);
}

// Hides the parent while it has no children.
export function showChildren(parent, ...children) {
  parent.hidden = children.length === 0;
  setChildren(parent, ...children);
}

export function fillTable(table, header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  setChildren(table, row("th", header), ...rows.map((cells) => row("td", cells)));
}
