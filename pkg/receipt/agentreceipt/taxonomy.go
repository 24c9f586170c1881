package agentreceipt

import (
	"slices"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
)

const unknownAction = "unknown" // for a tool that the emitter cannot classify

// What a signing daemon calls the events of its own.
const (
	rotateAction    = "agent.key.rotate"
	interruptAction = "agent_receipts.chain_interrupted"
	dropAction      = "agent_receipts.events_dropped"
)

// riskLevels is in rising order.
var riskLevels = []string{"low", "medium", "high", "critical"}

// RiskFloor returns the taxonomy's risk level for a type of action: a receipt
// may state a higher level, but not a lower one. For a type outside the
// taxonomy it returns the customary default, medium, and false.
func RiskFloor(action string) (level string, listed bool) {
	if level, listed = taxonomy[action]; !listed {
		level = "medium"
	}
	return level, listed
}

func (r *Receipt) checkTaxonomy(tool string) {
	action, risk := r.summary.Action, r.summary.Risk
	switch floor, listed := RiskFloor(action); {
	case action == rotateAction && r.rotation != nil:
		// A policy that insists on the taxonomy must not stop keys from being replaced.
	case !listed:
		w := receipt.Warning{Code: WarnUnknownActionType, Detail: "the action type " + textfile.Quote(action) + " is not in the taxonomy"}
		// Daemons make a type out of each tool's name.
		if tool != "" || action == interruptAction || action == dropAction {
			r.remarks = append(r.remarks, w)
		} else {
			r.warnings = append(r.warnings, w)
		}
	case slices.Index(riskLevels, risk) < slices.Index(riskLevels, floor):
		r.warn(WarnRiskBelowFloor, "the risk level is %s, but that of %s is at least %s", risk, action, floor)
	}
}

var taxonomy = map[string]string{
	"communication.calendar.create": "medium",
	"communication.calendar.delete": "high",
	"communication.calendar.modify": "medium",
	"communication.email.delete":    "high",
	"communication.email.draft":     "medium",
	"communication.email.read":      "low",
	"communication.email.send":      "high",
	"communication.message.send":    "high",

	"data.api.delete":      "high",
	"data.api.read":        "low",
	"data.api.write":       "medium",
	"data.database.modify": "high",
	"data.database.query":  "low",

	"document.file.create":                  "low",
	"document.file.delete":                  "high",
	"document.file.modify":                  "medium",
	"document.file.share":                   "high",
	"document.presentation.modify_slide":    "medium",
	"document.spreadsheet.modify_cell":      "medium",
	"document.spreadsheet.modify_formula":   "high",
	"document.spreadsheet.modify_structure": "medium",

	"filesystem.directory.create": "low",
	"filesystem.directory.delete": "high",
	"filesystem.directory.list":   "low",
	"filesystem.file.create":      "low",
	"filesystem.file.delete":      "high",
	"filesystem.file.modify":      "medium",
	"filesystem.file.move":        "medium",
	"filesystem.file.read":        "low",

	"financial.booking.cancel":      "high",
	"financial.booking.create":      "high",
	"financial.payment.authorize":   "critical",
	"financial.payment.initiate":    "critical",
	"financial.subscription.cancel": "high",
	"financial.subscription.create": "critical",

	"network.egress.observed": "medium",

	"system.application.control":  "medium",
	"system.application.launch":   "low",
	"system.browser.authenticate": "high",
	"system.browser.form_submit":  "medium",
	"system.browser.navigate":     "low",
	"system.code.execute":         "high",
	"system.command.execute":      "high",
	"system.pty.close":            "high",
	"system.pty.open":             "critical",
	"system.settings.modify":      "high",

	unknownAction: "medium",
}
