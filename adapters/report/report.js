// Draws each figure from the JSON inside it, one at a time so that the page stays responsive.
(async () => {
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  for (const figure of document.querySelectorAll("figure")) {
    const { data, layout } = JSON.parse(figure.textContent);
    await Plotly.newPlot(figure, data, layout, config);
    await new Promise((resolve) => setTimeout(resolve));
  }
  document.body.classList.add("drawn");
})();
