// Building and updating the page. Strings only ever become text nodes, so a name cannot turn into markup.

// el('td.size', {title: '…'}, child, …) makes an element. The attributes may be left out.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(' ');
  if (children[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(children.shift())) {
      if (value != null) node.setAttribute(name, value);
    }
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

// patch gives parent these children, and leaves in place whatever is unchanged, so that a live update disturbs
// neither focus, selection nor scrolling.
export function patch(parent, children) {
  const wanted = children.filter(Boolean);
  wanted.forEach((next, i) => {
    const old = parent.childNodes[i];
    if (old?.open && next instanceof HTMLDetailsElement) next.open = true;
    if (!old) parent.append(next);
    else if (old.isEqualNode(next)) return;
    else if (old instanceof Element && old.cloneNode().isEqualNode(next.cloneNode())) patch(old, [...next.childNodes]);
    else old.replaceWith(next);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export function table(kind, headings, rows) {
  const head = headings.map(([selector, ...content]) => el(selector, {scope: 'col'}, content));
  return el('div.scroll', el(`table.${kind}`, el('thead', el('tr', head)), el('tbody', rows)));
}

export function empty(title, hint) {
  return el('div.empty', el('strong', title), el('p', hint));
}

export function meter(kind, fraction, label) {
  return el(`progress.${kind}`, {max: 1, value: fraction, 'aria-label': label});
}

export function size(bytes) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), units.length - 1);
  const amount = bytes / 1024 ** power;
  return `${amount.toFixed(power && amount < 10 ? 1 : 0)} ${units[power]}`;
}

export function when(text) {
  const time = new Date(text);
  const year = time.getFullYear() === new Date().getFullYear() ? undefined : 'numeric';
  const shown = time.toLocaleString([], {year, month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit', hourCycle: 'h23'});
  return el('time', {datetime: text, title: time.toString()}, shown);
}

// withCommand sets the command that ends a sentence in code type.
export function withCommand(sentence) {
  const at = sentence.indexOf(': longdrawer ');
  return at < 0 ? sentence : [sentence.slice(0, at + 2), el('code', sentence.slice(at + 2))];
}
