// Updates that keep their elements, and with them focus, selections and clicks. Text stays text.

export const byId = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function setText(target, text) {
  const node = typeof target === "string" ? byId(target) : target;
  if (node.textContent !== String(text)) node.textContent = text;
}

const childrenByKey = new WeakMap();

// Gives `parent` a child for each item, in order. A child lasts for as long as its key does.
export function keepChildren(parent, items, {key, make, update}) {
  const old = childrenByKey.get(parent) ?? new Map(), focused = document.activeElement;
  const kept = new Map(items.map((item, at) => {
    const name = key(item, at), child = old.get(name) ?? make(item);
    update(child, item);
    return [name, child];
  }));
  for (const [name, child] of old) if (!kept.has(name)) child.remove();
  [...kept.values()].forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({preventScroll: true});
  childrenByKey.set(parent, kept);
}

export function setList(id, texts) {
  keepChildren(byId(id), texts, {key: (_, at) => at, make: () => element("li"), update: setText});
}

// Each fact is [name, text, isOld].
export function setFacts(id, facts) {
  keepChildren(byId(id), facts, {
    key: ([name]) => name,
    make: ([name]) => element("div", {}, element("dt", {}, name), element("dd")),
    update(node, [, text, isOld]) {
      setText(node.lastChild, text);
      node.classList.toggle("old", Boolean(isOld));
    },
  });
}

// `columns` maps each heading to a function of an item. With `link`, the first cell is a link.
export function setTable(id, items, {key, columns, link}) {
  const table = byId(id), cells = Object.values(columns);
  if (!table.tHead) {
    const headings = Object.keys(columns).map(heading => element("th", {}, heading));
    table.append(element("thead", {}, element("tr", {}, ...headings)), element("tbody"));
  }
  keepChildren(table.tBodies[0], items, {
    key,
    make(item) {
      const row = element("tr", {}, ...cells.map(() => element("td")));
      if (link) row.firstChild.append(element("a", {href: link(item)}));
      return row;
    },
    update(row, item) {
      cells.forEach((cell, at) => setText(row.children[at].firstElementChild ?? row.children[at], cell(item)));
    },
  });
}
