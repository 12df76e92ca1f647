// Updates the page in place. An element that is made anew loses the user's focus and selection.

// Gives each parent one child for each item, in order, matched by `id`. fill(children) sets up new ones.
export function join(parents, tag, items, fill = () => {}) {
  const children = parents.selectAll(function () {
    return this.children;
  }).data(items, item => item.id);
  children.exit().remove();
  children.enter().append(tag).call(fill);
  return children.order();
}

// The text may be a function of each element's item.
export function write(elements, text) {
  return elements.each(function (item) {
    const wanted = String(d3.functor(text)(item));
    if (this.textContent !== wanted)
      this.textContent = wanted;
  });
}

export function classes(flags) {
  return Object.keys(flags).filter(name => flags[name]).join(" ");
}
