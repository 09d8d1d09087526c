//go:build unix

package promises_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// hiddenFlags work but are in no help, so they cannot be found by asking a release.
var hiddenFlags = map[string][]string{"alknet cp": {"--recursive", "-r"}}

var (
	flagLine     = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(\S*| \S+)  +(.*)$`)
	flagsHeading = regexp.MustCompile(`(?m)^(Global )?Flags:$`)
	// plainDefault matches a default that is a value, and none that is described in words.
	plainDefault = regexp.MustCompile(`\(default (?:"([^"]*)"|(\d\w*|true))\)$`)
	// optionalValue is how help shows a value that needs an equals sign and may be left out.
	optionalValue = regexp.MustCompile(`\[=("[^"]*"|true|false|\d\w*)\]$`)
)

// A flag is a line of a command's help.
type flag struct {
	short, long string
	needsValue  bool
	usage       string
}

func flagsIn(help string) (flags []flag) {
	for _, section := range flagsHeading.Split(help, -1)[1:] {
		for _, match := range flagLine.FindAllStringSubmatch(section, -1) {
			needsValue := match[3] != "" && !optionalValue.MatchString(match[3])
			flags = append(flags, flag{short: match[1], long: match[2], needsValue: needsValue, usage: match[4]})
		}
	}
	return flags
}

func TestCommandsAndFlagsKeepWorking(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		for program := range sources {
			checkFlags(t, program, released, today(t))
		}
	})
}

func checkFlags(t *testing.T, program string, released, today version) {
	c := flagCheck{user: newUser(t, ""), released: released, today: today, program: program, samples: map[flag]string{}}
	c.check(nil)
}

// A flagCheck compares the commands of one program. It runs them only with --help,
// with which they parse their flags and do nothing else.
type flagCheck struct {
	user
	released, today version
	program         string
	samples         map[flag]string
}

func (c flagCheck) help(v version, command []string, flags ...string) (string, error) {
	return c.try(v, c.program, slices.Concat(command, []string{"--help"}, flags)...)
}

// check compares a command, and those below it.
func (c flagCheck) check(command []string) {
	name := strings.Join(append([]string{c.program}, command...), " ")
	releasedHelp, err := c.help(c.released, command)
	promised := flagsIn(releasedHelp)
	if err != nil || len(promised) == 0 {
		c.t.Fatalf("found no flags in the released help of %s: %v\n%s", name, err, releasedHelp)
	}
	// For a command that it does not know, a program prints the help of the one above.
	todaysHelp, err := c.help(c.today, command)
	if err != nil || !regexp.MustCompile(`Usage:\n  `+name+`\s`).MatchString(todaysHelp) {
		c.t.Errorf("the command %s is gone: %v", name, err)
		return
	}

	everyFlag := slices.Clone(hiddenFlags[name])
	for _, was := range promised {
		everyFlag = append(everyFlag, c.spellings(command, was)...)
		for _, is := range flagsIn(todaysHelp) {
			if is.long == was.long {
				c.compare(name, was, is)
			}
		}
	}
	if _, err := c.help(c.today, command, everyFlag...); err != nil {
		c.t.Errorf("%s refuses a released flag: %v", name, err)
	}

	for _, below := range subcommands(releasedHelp) {
		c.check(append(slices.Clone(command), below))
	}
}

func (c flagCheck) compare(command string, was, is flag) {
	if was.needsValue != is.needsValue {
		c.t.Errorf("%s %s: needing a value went from %t to %t", command, was.long, was.needsValue, is.needsValue)
	}
	before, after := plainDefault.FindStringSubmatch(was.usage), plainDefault.FindStringSubmatch(is.usage)
	if before == nil {
		return
	}
	value := before[1] + before[2]
	if after != nil && after[0] != before[0] || !strings.Contains(is.usage, value) {
		c.t.Errorf("%s %s had the default %s, and says %q", command, was.long, value, is.usage)
	}
}

// spellings returns a flag's long and short forms, each with a value that the release takes.
func (c flagCheck) spellings(command []string, f flag) []string {
	value := ""
	if f.needsValue {
		value = "=" + c.sample(command, f)
	}
	if f.short == "" {
		return []string{f.long + value}
	}
	return []string{f.long + value, f.short + value}
}

// sample tries the loosest value first, so that a flag which came to take less is found out.
func (c flagCheck) sample(command []string, f flag) string {
	if value, ok := c.samples[f]; ok {
		return value
	}
	for _, value := range []string{"text", "1s", "1"} {
		if _, err := c.help(c.released, command, f.long+"="+value); err == nil {
			c.samples[f] = value
			return value
		}
	}
	c.t.Fatalf("the released %s %q takes no sample value for %s: add one", c.program, command, f.long)
	return ""
}

var commandLine = regexp.MustCompile(`(?m)^  ([a-z][\w-]*) +[A-Z]`)

// subcommands reads the lists that stand between a help's examples and its flags.
func subcommands(help string) (names []string) {
	_, afterUsage, _ := strings.Cut(flagsHeading.Split(help, 2)[0], "Usage:\n")
	for _, section := range strings.Split(afterUsage, "\n\n")[1:] {
		if strings.HasPrefix(section, "Examples:") {
			continue
		}
		for _, match := range commandLine.FindAllStringSubmatch(section, -1) {
			names = append(names, match[1])
		}
	}
	// The worker has this command too, but lists none.
	if strings.Contains(help, " completion --help\"") && !slices.Contains(names, "completion") {
		names = append(names, "completion")
	}
	return names
}
