// The top of the page: what `longdrawer status` says.
import {el, meter, size, withCommand} from './dom.js';

export function verdict(report) {
  // Conflicts have a tab of their own.
  const tone = report.forked ? 'bad' : report.safe ? 'good' : 'warn';
  return [
    el(`h2.summary.${tone}`, el('span.seal', {'aria-hidden': true}), el('span', withCommand(report.summary))),
    ...report.warnings.filter(w => w.kind !== 'conflicts').map(w => el('div.warning', el('strong', w.text), el('p', withCommand(w.remedy)))),
  ];
}

export function fleet(report) {
  const self = card('good', report.name, 'this machine', report.drawer, `${size(report.free_bytes)} free`);
  const others = report.machines.map((machine, i) => {
    const [name, state, route, holds, confirmed] = report.machine_words[i];
    const well = machine.route !== 'none' && !machine.behind;
    const tone = machine.state !== 'reporting' || machine.gated ? 'off' : well ? 'good' : 'warn';
    return card(tone, name, state, `${holds} · ${route}`, confirmed);
  });
  return [el('ul.machines', self, others), !others.length && invitation(), transfers(report)];
}

function card(tone, name, state, ...lines) {
  return el(`li.machine.${tone}`, el('div.title', el('strong', name), el('span.state', state)), lines.map(line => el('p', line)));
}

function invitation() {
  return el('div.invitation',
    el('h3', 'Add a second machine'),
    el('ol',
      el('li', 'Here, run ', el('code', 'longdrawer invite'), '. It prints a token.'),
      el('li', 'On the other machine, run ', el('code', 'longdrawer mount && longdrawer join TOKEN'), '.')),
    el('p', 'It appears on this page as soon as it has joined, and both keep the files that they have.'));
}

function transfers(report) {
  return report.transfers.length > 0 && el('ul.transfers', {'aria-label': 'Transfers'}, report.transfers.map((transfer, i) => {
    const [name, ...rest] = report.transfer_words[i];
    const fraction = transfer.total_bytes ? transfer.done_bytes / transfer.total_bytes : null;
    return el('li', el('span.name', name), meter('fetching', fraction, name), el('span.muted', rest.join(' ')));
  }));
}
