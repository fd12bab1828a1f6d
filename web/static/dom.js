// Users' text reaches the page only as text nodes, through these.

export const $ = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function showText(element, text) {
  element.hidden = !text;
  setText(element, text || "");
}

// Keeps one child for each key, in order. Rows are reused, so that focus survives an update.
export function keepRows(parent, keys, create, update) {
  const rows = new Map([...parent.children].map((row) => [row.key, row]));
  const wanted = new Set(keys);
  for (const [key, row] of rows) if (!wanted.has(key)) row.remove();
  keys.forEach((key, place) => {
    const row = rows.get(key) ?? Object.assign(create(key), { key });
    if (parent.children[place] !== row) parent.insertBefore(row, parent.children[place] ?? null);
    update(row, key);
  });
}

export function figure(value, unit = "") {
  if (value === null) return "bad";
  if (value === 0 || value === 1) return `${value} ${unit}`.trim(); // as a relay has
  const size = Math.abs(value);
  const plain = size < 1e7 && size >= 0.01;
  const decimals = size >= 10000 ? 0 : size >= 100 ? 1 : size >= 1 ? 2 : 3;
  return `${plain ? value.toFixed(decimals) : value.toExponential(2)} ${unit}`.trim();
}

export function duration(seconds, decimals = 0) {
  const t = Math.max(Number(seconds.toFixed(decimals)), 0);
  const minutes = String(Math.floor(t / 60) % 60).padStart(2, "0");
  const rest = (t % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${Math.floor(t / 3600)}:${minutes}:${rest}`;
}
