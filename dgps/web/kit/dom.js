// Elements made from values, and laid into the page without disturbing what has not changed.

const LETTER_WIDTH = 7, LINE_HEIGHT = 13;

export const byId = (id) => document.getElementById(id);
export const widthOf = (id) => Math.max(byId(id).clientWidth, 200);
export const label = (x, y, words, classes = "") => shape("text", classes, { x, y }, words);

/** Make these the element's children. Nodes are kept where they can be, and so is a selection. */
export function fill(id, ...children) {
  patchChildren(byId(id), children);
}

export function html(tag, classes, ...children) {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  element.append(...children.filter((child) => child != null && child !== ""));
  return element;
}

export function shape(tag, classes, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: classes, ...attributes })) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function canvas(width, height, name, children) {
  const viewBox = `0 0 ${width} ${height}`;
  return shape("svg", "", { width, height, viewBox, role: "img", "aria-label": name }, ...children);
}

/** spots: {x, y, words, classes?}. Each is named below or above, if earlier names leave room. */
export function names(spots, width) {
  const taken = [];
  return spots.flatMap(({ x, y, words, classes = "" }) => {
    const half = (words.length * LETTER_WIDTH) / 2, middle = Math.max(Math.min(x, width - half), half);
    const isFree = (at) => taken.every((other) =>
      Math.abs(other.at - at) >= LINE_HEIGHT || Math.abs(other.middle - middle) >= other.half + half);
    const at = [1, -1.2, 2, -2.2].map((lines) => y + lines * (LINE_HEIGHT + 1)).find(isFree);
    if (at === undefined) return [];
    taken.push({ at, middle, half });
    return label(middle, at, words, `halo ${classes}`);
  });
}

function patchChildren(parent, wanted) {
  const present = [...parent.childNodes];
  wanted.forEach((node, index) => (present[index] ? patch(present[index], node) : parent.append(node)));
  present.slice(wanted.length).forEach((node) => node.remove());
}

function patch(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName) return node.replaceWith(wanted);
  if (node.nodeType === Node.TEXT_NODE) return void (node.data = wanted.data);
  if (isBeingCopied(node) && wanted.classList.contains("copy")) return;
  for (const name of node.getAttributeNames()) if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  patchChildren(node, [...wanted.childNodes]);
}

function isBeingCopied(element) {
  const selection = getSelection();
  return element.classList.contains("copy") && !selection.isCollapsed && selection.containsNode(element, true);
}
