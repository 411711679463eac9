"use strict";
// Without this, a line's time is a plain link into the recording.
const players = document.querySelectorAll("audio, video");
for (const player of players) {
  const lines = [...document.querySelectorAll(`li[data-player="${player.id}"]`)];
  lines.sort((a, b) => a.dataset.at - b.dataset.at);
  const starts = lines.map((line) => Number(line.dataset.at));
  let playing;
  const mark = () => {
    // A seek may land a little early.
    const line = lines[starts.findLastIndex((start) => start <= player.currentTime + 0.02)];
    if (line === playing) return;
    playing?.removeAttribute("aria-current");
    line?.setAttribute("aria-current", "true");
    playing = line;
  };
  const giveUp = () => {
    player.hidden = true;
    player.parentElement.querySelector(".unplayable").hidden = false;
  };
  player.addEventListener("timeupdate", mark);
  player.addEventListener("error", giveUp);
  if (player.error) giveUp();
}

document.addEventListener("click", (event) => {
  const line = event.target.closest("li[data-player]");
  const player = line && document.getElementById(line.dataset.player);
  const isSelecting = !event.target.closest("a") && !getSelection().isCollapsed;
  if (!player || player.error || isSelecting || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  // A transcript of several recordings may be filed under the first.
  if (line.dataset.at > player.duration) return;
  players.forEach((other) => other === player || other.pause());
  player.currentTime = Number(line.dataset.at);
  // If it cannot be played, the error event says so.
  player.play().catch(() => {});
});
