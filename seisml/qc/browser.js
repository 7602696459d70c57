// Draws the cuts that browser.py encodes. Text only ever reaches the page through textContent.
for (const root of document.querySelectorAll(".browser")) {
  const { names, clip, cuts } = JSON.parse(root.querySelector("script").textContent);
  const kinds = [...new Set(cuts.map((cut) => cut.kind))];
  const [volumeBar, kindBar] = root.querySelectorAll(".choices");
  const slider = root.querySelector("input"), canvas = root.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const box = { x: 80, y: 10, width: canvas.width - 190, height: canvas.height - 60 };
  const state = { volume: 1, kind: 0 };
  for (const cut of cuts) {
    cut.images = cut.images.map((src) => Object.assign(new Image(), { src, onload: draw }));
  }

  function ofKind() {
    return cuts.filter((cut) => cut.kind === kinds[state.kind]);
  }

  function ticks(first, last, least) {
    const rough = Math.abs(last - first) / 7, power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(least, power * [1, 2, 5, 10].find((size) => size * power >= rough));
    const found = [];
    for (let k = Math.ceil(Math.min(first, last) / step); k * step <= Math.max(first, last); k++) {
      found.push([Number((k * step).toPrecision(12)), (k * step - first) / (last - first)]);
    }
    return found;
  }

  function write(text, x, y, align, turned) {
    pen.save();
    pen.translate(x, y);
    pen.rotate(turned ? -Math.PI / 2 : 0);
    Object.assign(pen, { textAlign: align, textBaseline: "middle", fillStyle: "#1c2430" });
    pen.font = "14px system-ui, sans-serif";
    pen.fillText(text, 0, 0);
    pen.restore();
  }

  function draw() {
    const cut = ofKind()[slider.value], [left, right, bottom, top] = cut.extent;
    const below = box.y + box.height, beside = box.x + box.width + 20;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.drawImage(cut.images[state.volume], box.x, box.y, box.width, box.height);
    pen.strokeRect(box.x, box.y, box.width, box.height);
    pen.fillStyle = "#1c2430";
    for (const [value, share] of ticks(left, right, 1)) {
      pen.fillRect(box.x + share * box.width, below, 1, 5);
      write(value, box.x + share * box.width, below + 15, "center");
    }
    for (const [value, share] of ticks(top, bottom, cut.kind === "Slices" ? 1 : 0)) {
      pen.fillRect(box.x - 5, box.y + share * box.height, 5, 1);
      write(value, box.x - 8, box.y + share * box.height, "right");
    }
    write(cut.titles[0], box.x + box.width / 2, below + 38, "center");
    write(cut.titles[1], 12, box.y + box.height / 2, "center", true);
    const shades = pen.createLinearGradient(0, box.y, 0, below);
    shades.addColorStop(0, "black");
    shades.addColorStop(1, "white");
    pen.fillStyle = shades;
    pen.fillRect(beside, box.y, 14, box.height);
    pen.strokeRect(beside, box.y, 14, box.height);
    [clip, 0, -clip].forEach((value, k) => {
      write(value ? value.toPrecision(2) : 0, beside + 19, box.y + (k * box.height) / 2, "left");
    });
    root.querySelector("output").textContent = `${names[state.volume]}, ${cut.place}`;
    for (const [bar, chosen] of [[volumeBar, state.volume], [kindBar, state.kind]]) {
      [...bar.children].forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
    }
  }

  function chooseKind(number) {
    state.kind = number;
    slider.max = ofKind().length - 1;
    slider.value = Math.floor(slider.max / 2);
  }

  function addButtons(bar, labels, choose) {
    labels.forEach((textContent, number) => {
      const onclick = () => { choose(number); draw(); };
      bar.append(Object.assign(document.createElement("button"), { textContent, onclick }));
    });
  }

  addButtons(volumeBar, names, (number) => { state.volume = number; });
  addButtons(kindBar, kinds, chooseKind);
  slider.oninput = draw;
  root.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) slider.value = Number(slider.value) + step;
    else if (names[event.key - 1]) state.volume = event.key - 1;
    else return;
    event.preventDefault();
    draw();
  };
  chooseKind(0);
  root.hidden = false;
  draw();
}

// A slider shows one of several pictures, such as the dates of a study.
for (const root of document.querySelectorAll(".frames")) {
  const slider = root.querySelector("input"), images = [...root.querySelectorAll("img")];
  slider.oninput = () => {
    images.forEach((image, number) => { image.hidden = number !== Number(slider.value); });
    root.querySelector("output").textContent = images[slider.value].alt;
  };
}
