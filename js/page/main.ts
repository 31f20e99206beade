/** The page's first screen, from which each of its three journeys begins. */

import { heirJourney } from "./heir/journey.ts";
import { notaryJourney } from "./notary/journey.ts";
import { ownerJourney } from "./owner/journey.ts";
import { actions, button, note, paragraph, strong } from "./ui/dom.ts";
import { choices, explain } from "./ui/forms.ts";
import { nameJourney, show } from "./ui/screen.ts";

/** It runs until its visitor goes back to the start, and all that it was given goes with it. */
type Journey = () => Promise<void>;

function chooseJourney(): Promise<Journey> {
  return new Promise((done) => {
    nameJourney("");
    show("What brings you here?", [
      paragraph("Take your time. Nothing here can be harmed by a mistake in typing."),
      choices(done, [
        {
          answer: heirJourney,
          title: "Someone left me a key",
          text: "Open it, see how the wait is going, or rehearse for later.",
        },
        {
          answer: notaryJourney,
          title: "I am a notary, or another witness",
          text: "Make your key, or confirm that something has happened.",
        },
        {
          answer: ownerJourney,
          title: "I am the owner, or a guardian",
          text: "Stop a request for the key, or show that you are still here.",
        },
      ]),
      note(
        "plain",
        paragraph(
          strong("Use a computer that you trust, and a copy of this page that you trust. "),
          "It is a file that you keep, and never a website. Nobody who helps you needs your ",
          "twelve words.",
        ),
      ),
    ]);
  });
}

function startAfresh(): void {
  location.reload();
}

async function run(): Promise<never> {
  for (;;) {
    const journey = await chooseJourney();
    await journey();
  }
}

// A browser may keep a page that was left, with all that it showed, for its Back button.
window.addEventListener("pagehide", () => {
  show("This page was closed", actions(button("Start again", startAfresh, "primary")));
});
window.addEventListener("pageshow", ({ persisted }) => {
  if (persisted) {
    startAfresh();
  }
});

run().catch((error: unknown) => {
  show("This page could not go on", [
    explain(error),
    paragraph(
      "Your files and words are as good as before. Do not assume that your last step worked.",
    ),
    actions(button("Start again", startAfresh, "primary")),
  ]);
});
