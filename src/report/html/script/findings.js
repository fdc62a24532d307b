// Each finding in full.

function findingFacts(finding) {
  const code = (text) => text && h("code", text);
  return facts([
    ["Expected", code(finding.expected)],
    ["Actual", code(finding.actual)],
    ["Waived", finding.waived],
    ["Source", [finding.source, finding.defined_at && h("span.quiet", ` (${finding.defined_at})`)]],
    ["Wireshark", wiresharkFilter(`frame.number == ${finding.frame}`)],
  ]);
}

function findingCard(finding, where) {
  return h(`article.finding.${finding.severity}`,
    h("div",
      h("h4", badge(finding.waived ? "waived" : finding.severity), finding.message),
      h("p.quiet", `${finding.party === "ue" ? "UE" : "Server"} side · `, h("span.rule", finding.rule),
        finding.test && ` · test ${finding.test.id} step ${finding.test.step}`),
      where),
    findingFacts(finding));
}

function drawFindings() {
  const where = ({ frame, label, sender, ue }) =>
    h("p.quiet", "Frame ", frameLink(frame, label), ` · ${label} ${sender === "ue" ? "from" : "to"} ${ue}`);
  const cards = (page) => page.map((finding) => findingCard(finding, where(finding)));
  const { length } = shown.findings;
  const count = length < store.findings.length ? `${number(length)} of ${number(store.findings.length)}` : number(length);
  const none = store.findings.length ? "No finding passes the filters." : "No findings.";
  fill($("findings"),
    h("h2", "Findings", length > 0 && h("small", count)),
    length ? paged("findings", shown.findings, 10, cards) : h("p.card.quiet", none));
}

