#!/bin/sh
# Installs the agent into this folder. With --service, it also has systemd start it at each boot.
# PYTHON is the command that runs Python; python3 by default.
set -eu
cd "$(dirname "$0")"
here=$(pwd)
python=${PYTHON:-python3}

if ! $python -c 'import sys; sys.exit(sys.version_info < (3, 11) or sys.maxsize < 2**32)'; then
  echo "install.sh: the agent needs a 64-bit Python 3.11 or later; set PYTHON to one" >&2
  exit 1
fi

# With --arch, covey deploy has put every wheel here, pip's too. Otherwise pip fetches the libraries.
pip="-m pip"
offline=""
for wheel in wheels/pip-*.whl; do
  if [ -f "$wheel" ]; then
    pip="$wheel/pip"
    offline="--isolated --no-index"
  fi
done
rm -rf site.new
PIP_ROOT_USER_ACTION=ignore $python $pip install $offline --quiet --disable-pip-version-check --no-compile \
  --find-links wheels --target site.new --requirement requirements.txt
$python -m compileall -q site.new/covey_flight
rm -rf site
mv site.new site

cat >covey-agent <<END
#!/bin/sh
here=\$(dirname "\$0")
PYTHONPATH="\$here/site" exec $python -P -m covey_flight.runtime.main --config "\$here/agent.toml" "\$@"
END
chmod +x covey-agent
echo "Installed. Try it with: $here/covey-agent --self-test"

if [ "${1:-}" = --service ]; then
  # The service runs as a user of its own, and gets the key from systemd.
  find . ! -name craft.key ! -name self-test.recording ! -name 'store*' -exec chmod a+rX {} +
  sed "s|/opt/covey|$here|g" covey-agent.service >/etc/systemd/system/covey-agent.service
  systemctl daemon-reload
  systemctl enable covey-agent
  systemctl restart covey-agent
fi
