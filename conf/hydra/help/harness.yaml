app_name: harness
header: ""
footer: ""
template: |
  Certify a gate: prove that what it serves is right at least tau of the time, in every unit at once.

  Examples
    python -m harness domain=bfcl tau=0.9
    python -m harness domain=table domain.path=trace.csv units=5 out=results
    python -m harness task=apply certificate=results/certificate.json domain=table domain.path=new.csv
    python -m harness -m domain=bfcl,movielens tau=0.8,0.9 units=1,2,4   # a sweep

  Tasks (task=)
    certify    the default: certificate.json, result.json and report.html
    cascade    choose which of several models to ask, and certify the result
    label      choose which rows to label, a round at a time
    extend     add random labels to a certificate, within the same delta
    trace      run the domain and save trace.parquet
    size       how many labels a guarantee needs
    frontier   coverage over targets, numbers of units and planners
    apply      mark each row of new traffic as serve or abstain
    export     write the gate as Python, JavaScript and SQL
    verify     recheck a certificate, a statement, or what was shipped
    shift      what drift does to a certificate, and what repairs it
    monitor    follow live traffic: alarms, audits, a statement, and steering
    replay     what steering would have done on labelled history
    study      run one of the paper's studies (study=)
    plugins    list the domains

  Keys
    domain         where the rows come from; domain=table reads your own file
    tau            the precision to promise, between 0 and 1 (default: 0.9)
    delta          the chance, over the labels, that any unit's promise is false (default: 0.1)
    units          a number of units, groups (one a group) or auto (the default)
    planner        how the gate is designed: sequence (the default), heldout, direct, support, equal or random; planner.score= and the like swap one part
    targets        another precision for some groups or parents, as '{refund:0.99}'
    recall         also promise that each unit serves this share of its right outputs
    unlisted       abstain on a group that the plan does not name, or serve it
    sampled        with a cluster column: were whole clusters sampled, or rows?
    picked         where only part of a cluster is labelled or pinned: by_row or by_cluster
    model          the name of the model; later tasks refuse another
    models         for a cascade, each model's table, as '{small:small.csv,large:large.csv}'
    seed           fixes the split; choose it before you see results
    out            the folder for this run's files (default: a new one under outputs/)
    certificate    the certificate.json for apply, verify, monitor and extend
    min_coverage   exit 1 if the certified coverage is lower
    review_cost    the cost of reviewing one output
    error_cost     the cost of serving a wrong one
    signals        the signal columns, as [a,b]; [] certifies each group whole or not at all
    groups         every group that can occur, as [a,b] or a file with a name a line
    parents        each group's parent, as {a:x,b:x}; {} ignores the trace's parents
    mix            certify for another traffic mix, as '{column:region,shares:{north:0.7,south:0.3}}'
    missing_outcome  what an empty outcome means: refuse, failure or skip
    missing_signal   what an empty signal means: refuse or abstain

  Exit status: 0 finished; 1 failed verification, alarm or unmet min_coverage; 2 bad input; 3 a bug.

  Choices
  $APP_CONFIG_GROUPS
  Settings for this command line (add task=NAME or domain=NAME to see their keys)
  $CONFIG
