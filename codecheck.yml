---
# `make reproduce` writes these files, and `make verify` compares them with a fresh run.
version: https://codecheck.org.uk/spec/config/1.0/
paper:
  title: 'epilib: a research compendium on optimal control of multi-region epidemics'
  authors:
  - name: The epilib project
  reference: CITATION.cff lists the five papers that are rerun
manifest:
- file: results/index.html
  comment: The report
- file: results/claims.csv
  comment: The ledger of all claims
- file: results/conclusions.csv
  comment: The verdicts on all conclusions
- file: results/sis_cell/audit.csv
  comment: Abouelkheir et al. (2017), audit of the printed costates
- file: results/sis_cell/audit_equations.csv
  comment: Abouelkheir et al. (2017), audit, by equation
- file: results/sis_cell/audit_terms.csv
  comment: Abouelkheir et al. (2017), audit, by term
- file: results/sis_cell/claims.csv
  comment: Abouelkheir et al. (2017), claims and their verdicts
- file: results/sis_cell/compartments.png
  comment: Abouelkheir et al. (2017), the compartments
- file: results/sis_cell/conclusions.csv
  comment: Abouelkheir et al. (2017), conclusions and their verdicts
- file: results/sis_cell/conclusions.png
  comment: Abouelkheir et al. (2017), the range over which conclusion 1 holds
- file: results/sis_cell/conclusions_2.png
  comment: Abouelkheir et al. (2017), the range over which conclusion 2 holds
- file: results/sis_cell/conclusions_3.png
  comment: Abouelkheir et al. (2017), the range over which conclusion 3 holds
- file: results/sis_cell/effort_controls.png
  comment: Abouelkheir et al. (2017), optimal controls when blocking has a price
- file: results/sis_cell/fig01.png
  comment: Abouelkheir et al. (2017), Figure 1
- file: results/sis_cell/fig02.png
  comment: Abouelkheir et al. (2017), Figure 2
- file: results/sis_cell/fig03.png
  comment: Abouelkheir et al. (2017), Figure 3
- file: results/sis_cell/fig04.png
  comment: Abouelkheir et al. (2017), Figure 4
- file: results/sis_cell/figures.csv
  comment: Abouelkheir et al. (2017), a sentence for each figure
- file: results/sis_cell/grid.png
  comment: Abouelkheir et al. (2017), the grid
- file: results/sis_cell/numbers.csv
  comment: Abouelkheir et al. (2017), key numbers of each run
- file: results/sis_cell/readings.csv
  comment: Abouelkheir et al. (2017), the three readings of the control problem
- file: results/sis_cell/readings.png
  comment: Abouelkheir et al. (2017), the three readings
- file: results/sis_cell/remarks.csv
  comment: Abouelkheir et al. (2017), where the paper and the computation part ways
- file: results/sis_cell/reversed_controls.png
  comment: Abouelkheir et al. (2017), controls of the sign-reversed sweep
- file: results/sis_cell/slips.csv
  comment: Abouelkheir et al. (2017), single slips tried against the failed claims
- file: results/sis_cell/trials.csv
  comment: Abouelkheir et al. (2017), each test of a conclusion, in each variation
- file: results/sis_cell/values.csv
  comment: Abouelkheir et al. (2017), values, marked printed, assumed or inferred
- file: results/sir_patch/audit.csv
  comment: Zakary et al. (2017), audit of the printed costates
- file: results/sir_patch/audit_equations.csv
  comment: Zakary et al. (2017), audit, by equation
- file: results/sir_patch/audit_terms.csv
  comment: Zakary et al. (2017), audit, by term
- file: results/sir_patch/claims.csv
  comment: Zakary et al. (2017), claims and their verdicts
- file: results/sir_patch/compartments.png
  comment: Zakary et al. (2017), the compartments
- file: results/sir_patch/conclusions.csv
  comment: Zakary et al. (2017), conclusions and their verdicts
- file: results/sir_patch/conclusions.png
  comment: Zakary et al. (2017), the range over which conclusion 1 holds
- file: results/sir_patch/conclusions_2.png
  comment: Zakary et al. (2017), the range over which conclusion 2 holds
- file: results/sir_patch/conclusions_3.png
  comment: Zakary et al. (2017), the range over which conclusion 3 holds
- file: results/sir_patch/conclusions_4.png
  comment: Zakary et al. (2017), the range over which conclusion 4 holds
- file: results/sir_patch/conclusions_5.png
  comment: Zakary et al. (2017), the range over which conclusion 5 holds
- file: results/sir_patch/conclusions_6.png
  comment: Zakary et al. (2017), the range over which conclusion 6 holds
- file: results/sir_patch/effort_controls.png
  comment: Zakary et al. (2017), optimal controls when blocking has a price
- file: results/sir_patch/fig02.png
  comment: Zakary et al. (2017), Figure 2
- file: results/sir_patch/fig03.png
  comment: Zakary et al. (2017), Figure 3
- file: results/sir_patch/fig04.png
  comment: Zakary et al. (2017), Figure 4
- file: results/sir_patch/fig05.png
  comment: Zakary et al. (2017), Figure 5
- file: results/sir_patch/fig06.png
  comment: Zakary et al. (2017), Figure 6
- file: results/sir_patch/fig07.png
  comment: Zakary et al. (2017), Figure 7
- file: results/sir_patch/fig08.png
  comment: Zakary et al. (2017), Figure 8
- file: results/sir_patch/fig09.png
  comment: Zakary et al. (2017), Figure 9
- file: results/sir_patch/fig10.png
  comment: Zakary et al. (2017), Figure 10
- file: results/sir_patch/fig11.png
  comment: Zakary et al. (2017), Figure 11
- file: results/sir_patch/fig12.png
  comment: Zakary et al. (2017), Figure 12
- file: results/sir_patch/fig13.png
  comment: Zakary et al. (2017), Figure 13
- file: results/sir_patch/fig14.png
  comment: Zakary et al. (2017), Figure 14
- file: results/sir_patch/fig15.png
  comment: Zakary et al. (2017), Figure 15
- file: results/sir_patch/fig16.png
  comment: Zakary et al. (2017), Figure 16
- file: results/sir_patch/fig17.png
  comment: Zakary et al. (2017), Figure 17
- file: results/sir_patch/fig18.png
  comment: Zakary et al. (2017), Figure 18
- file: results/sir_patch/fig19.png
  comment: Zakary et al. (2017), Figure 19
- file: results/sir_patch/fig20.png
  comment: Zakary et al. (2017), Figure 20
- file: results/sir_patch/fig21.png
  comment: Zakary et al. (2017), Figure 21
- file: results/sir_patch/figures.csv
  comment: Zakary et al. (2017), a sentence for each figure
- file: results/sir_patch/grid.png
  comment: Zakary et al. (2017), the grid
- file: results/sir_patch/numbers.csv
  comment: Zakary et al. (2017), key numbers of each run
- file: results/sir_patch/readings.csv
  comment: Zakary et al. (2017), the three readings of the control problem
- file: results/sir_patch/like_for_like_I.png
  comment: Zakary et al. (2017), the infected without and with control at the same rates
- file: results/sir_patch/like_for_like_R.png
  comment: Zakary et al. (2017), the removed without and with control at the same rates
- file: results/sir_patch/readings.png
  comment: Zakary et al. (2017), the three readings
- file: results/sir_patch/remarks.csv
  comment: Zakary et al. (2017), where the paper and the computation part ways
- file: results/sir_patch/slips.csv
  comment: Zakary et al. (2017), single slips tried against the failed claims
- file: results/sir_patch/trials.csv
  comment: Zakary et al. (2017), each test of a conclusion, in each variation
- file: results/sir_patch/values.csv
  comment: Zakary et al. (2017), values, marked printed, assumed or inferred
- file: results/sir_vaccination/audit.csv
  comment: Bidah et al. (2021), audit of the printed costates
- file: results/sir_vaccination/audit_equations.csv
  comment: Bidah et al. (2021), audit, by equation
- file: results/sir_vaccination/audit_terms.csv
  comment: Bidah et al. (2021), audit, by term
- file: results/sir_vaccination/claims.csv
  comment: Bidah et al. (2021), claims and their verdicts
- file: results/sir_vaccination/compartments.png
  comment: Bidah et al. (2021), the compartments
- file: results/sir_vaccination/conclusions.csv
  comment: Bidah et al. (2021), conclusions and their verdicts
- file: results/sir_vaccination/conclusions.png
  comment: Bidah et al. (2021), the range over which conclusion 1 holds
- file: results/sir_vaccination/conclusions_2.png
  comment: Bidah et al. (2021), the range over which conclusion 2 holds
- file: results/sir_vaccination/conclusions_3.png
  comment: Bidah et al. (2021), the range over which conclusion 3 holds
- file: results/sir_vaccination/conclusions_4.png
  comment: Bidah et al. (2021), the range over which conclusion 4 holds
- file: results/sir_vaccination/controls.png
  comment: Bidah et al. (2021), the optimal controls
- file: results/sir_vaccination/fig02.png
  comment: Bidah et al. (2021), Figure 2
- file: results/sir_vaccination/fig03.png
  comment: Bidah et al. (2021), Figure 3
- file: results/sir_vaccination/fig04.png
  comment: Bidah et al. (2021), Figure 4
- file: results/sir_vaccination/fig05.png
  comment: Bidah et al. (2021), Figure 5
- file: results/sir_vaccination/fig06.png
  comment: Bidah et al. (2021), Figure 6
- file: results/sir_vaccination/fig07.png
  comment: Bidah et al. (2021), Figure 7
- file: results/sir_vaccination/fig08.png
  comment: Bidah et al. (2021), Figure 8
- file: results/sir_vaccination/fig09.png
  comment: Bidah et al. (2021), Figure 9
- file: results/sir_vaccination/fig10.png
  comment: Bidah et al. (2021), Figure 10
- file: results/sir_vaccination/figures.csv
  comment: Bidah et al. (2021), a sentence for each figure
- file: results/sir_vaccination/grid.png
  comment: Bidah et al. (2021), the grid
- file: results/sir_vaccination/numbers.csv
  comment: Bidah et al. (2021), key numbers of each run
- file: results/sir_vaccination/printed_and_reconciled.png
  comment: Bidah et al. (2021), printed and reconciled values, side by side
- file: results/sir_vaccination/remarks.csv
  comment: Bidah et al. (2021), where the paper and the computation part ways
- file: results/sir_vaccination/slips.csv
  comment: Bidah et al. (2021), single slips tried against the failed claims
- file: results/sir_vaccination/trials.csv
  comment: Bidah et al. (2021), each test of a conclusion, in each variation
- file: results/sir_vaccination/values.csv
  comment: Bidah et al. (2021), values, marked printed, assumed or inferred
- file: results/sirs_threshold/audit.csv
  comment: Boutayeb et al. (2021), audit of the printed costates
- file: results/sirs_threshold/audit_equations.csv
  comment: Boutayeb et al. (2021), audit, by equation
- file: results/sirs_threshold/audit_terms.csv
  comment: Boutayeb et al. (2021), audit, by term
- file: results/sirs_threshold/claims.csv
  comment: Boutayeb et al. (2021), claims and their verdicts
- file: results/sirs_threshold/compartments.png
  comment: Boutayeb et al. (2021), the compartments
- file: results/sirs_threshold/conclusions.csv
  comment: Boutayeb et al. (2021), conclusions and their verdicts
- file: results/sirs_threshold/conclusions.png
  comment: Boutayeb et al. (2021), the range over which conclusion 1 holds
- file: results/sirs_threshold/conclusions_2.png
  comment: Boutayeb et al. (2021), the range over which conclusion 2 holds
- file: results/sirs_threshold/conclusions_3.png
  comment: Boutayeb et al. (2021), the range over which conclusion 3 holds
- file: results/sirs_threshold/conclusions_4.png
  comment: Boutayeb et al. (2021), the range over which conclusion 4 holds
- file: results/sirs_threshold/controls.png
  comment: Boutayeb et al. (2021), the optimal controls
- file: results/sirs_threshold/fig02.png
  comment: Boutayeb et al. (2021), Figure 2
- file: results/sirs_threshold/fig03.png
  comment: Boutayeb et al. (2021), Figure 3
- file: results/sirs_threshold/fig04.png
  comment: Boutayeb et al. (2021), Figure 4
- file: results/sirs_threshold/fig05.png
  comment: Boutayeb et al. (2021), Figure 5
- file: results/sirs_threshold/fig06.png
  comment: Boutayeb et al. (2021), Figure 6
- file: results/sirs_threshold/fig07.png
  comment: Boutayeb et al. (2021), Figure 7
- file: results/sirs_threshold/fig08.png
  comment: Boutayeb et al. (2021), Figure 8
- file: results/sirs_threshold/fig09.png
  comment: Boutayeb et al. (2021), Figure 9
- file: results/sirs_threshold/fig10.png
  comment: Boutayeb et al. (2021), Figure 10
- file: results/sirs_threshold/fig11.png
  comment: Boutayeb et al. (2021), Figure 11
- file: results/sirs_threshold/fig12.png
  comment: Boutayeb et al. (2021), Figure 12
- file: results/sirs_threshold/fig13.png
  comment: Boutayeb et al. (2021), Figure 13
- file: results/sirs_threshold/fig14.png
  comment: Boutayeb et al. (2021), Figure 14
- file: results/sirs_threshold/fig15.png
  comment: Boutayeb et al. (2021), Figure 15
- file: results/sirs_threshold/fig16.png
  comment: Boutayeb et al. (2021), Figure 16
- file: results/sirs_threshold/fig17.png
  comment: Boutayeb et al. (2021), Figure 17
- file: results/sirs_threshold/fig18.png
  comment: Boutayeb et al. (2021), Figure 18
- file: results/sirs_threshold/fig19.png
  comment: Boutayeb et al. (2021), Figure 19
- file: results/sirs_threshold/fig20.png
  comment: Boutayeb et al. (2021), Figure 20
- file: results/sirs_threshold/fig21.png
  comment: Boutayeb et al. (2021), Figure 21
- file: results/sirs_threshold/fig22.png
  comment: Boutayeb et al. (2021), Figure 22
- file: results/sirs_threshold/fig23.png
  comment: Boutayeb et al. (2021), Figure 23
- file: results/sirs_threshold/fig24.png
  comment: Boutayeb et al. (2021), Figure 24
- file: results/sirs_threshold/fig25.png
  comment: Boutayeb et al. (2021), Figure 25
- file: results/sirs_threshold/fig26.png
  comment: Boutayeb et al. (2021), Figure 26
- file: results/sirs_threshold/fig27.png
  comment: Boutayeb et al. (2021), Figure 27
- file: results/sirs_threshold/fig28.png
  comment: Boutayeb et al. (2021), Figure 28
- file: results/sirs_threshold/fig29.png
  comment: Boutayeb et al. (2021), Figure 29
- file: results/sirs_threshold/fig30.png
  comment: Boutayeb et al. (2021), Figure 30
- file: results/sirs_threshold/fig31.png
  comment: Boutayeb et al. (2021), Figure 31
- file: results/sirs_threshold/figures.csv
  comment: Boutayeb et al. (2021), a sentence for each figure
- file: results/sirs_threshold/numbers.csv
  comment: Boutayeb et al. (2021), key numbers of each run
- file: results/sirs_threshold/scenarios.png
  comment: Boutayeb et al. (2021), all scenarios on one scale
- file: results/sirs_threshold/printed_and_reconciled.png
  comment: Boutayeb et al. (2021), printed and reconciled values, side by side
- file: results/sirs_threshold/provinces.png
  comment: Boutayeb et al. (2021), the provinces
- file: results/sirs_threshold/remarks.csv
  comment: Boutayeb et al. (2021), where the paper and the computation part ways
- file: results/sirs_threshold/slips.csv
  comment: Boutayeb et al. (2021), single slips tried against the failed claims
- file: results/sirs_threshold/trials.csv
  comment: Boutayeb et al. (2021), each test of a conclusion, in each variation
- file: results/sirs_threshold/values.csv
  comment: Boutayeb et al. (2021), values, marked printed, assumed or inferred
- file: results/covid_regions/acceptability.csv
  comment: Khajji et al. (2020), acceptability curves
- file: results/covid_regions/acceptability.png
  comment: Khajji et al. (2020), acceptability curves
- file: results/covid_regions/audit.csv
  comment: Khajji et al. (2020), audit of the printed costates
- file: results/covid_regions/audit_equations.csv
  comment: Khajji et al. (2020), audit, by equation
- file: results/covid_regions/audit_terms.csv
  comment: Khajji et al. (2020), audit, by term
- file: results/covid_regions/claims.csv
  comment: Khajji et al. (2020), claims and their verdicts
- file: results/covid_regions/compartments.png
  comment: Khajji et al. (2020), the compartments
- file: results/covid_regions/conclusions.csv
  comment: Khajji et al. (2020), conclusions and their verdicts
- file: results/covid_regions/conclusions.png
  comment: Khajji et al. (2020), the range over which conclusion 1 holds
- file: results/covid_regions/conclusions_3.png
  comment: Khajji et al. (2020), the range over which conclusion 3 holds
- file: results/covid_regions/conclusions_4.png
  comment: Khajji et al. (2020), the range over which conclusion 4 holds
- file: results/covid_regions/controls.png
  comment: Khajji et al. (2020), the optimal controls
- file: results/covid_regions/fig03.png
  comment: Khajji et al. (2020), Figure 3
- file: results/covid_regions/fig04.png
  comment: Khajji et al. (2020), Figure 4
- file: results/covid_regions/fig05.png
  comment: Khajji et al. (2020), Figure 5
- file: results/covid_regions/fig06.png
  comment: Khajji et al. (2020), Figure 6
- file: results/covid_regions/fig07.png
  comment: Khajji et al. (2020), Figure 7
- file: results/covid_regions/fig08.png
  comment: Khajji et al. (2020), Figure 8
- file: results/covid_regions/fig09.png
  comment: Khajji et al. (2020), Figure 9
- file: results/covid_regions/fig10.png
  comment: Khajji et al. (2020), Figure 10
- file: results/covid_regions/fig11.png
  comment: Khajji et al. (2020), Figure 11
- file: results/covid_regions/fig12.png
  comment: Khajji et al. (2020), Figure 12
- file: results/covid_regions/fig13.png
  comment: Khajji et al. (2020), Figure 13
- file: results/covid_regions/fig14.png
  comment: Khajji et al. (2020), Figure 14
- file: results/covid_regions/fig15.png
  comment: Khajji et al. (2020), Figure 15
- file: results/covid_regions/fig16.png
  comment: Khajji et al. (2020), Figure 16
- file: results/covid_regions/figures.csv
  comment: Khajji et al. (2020), a sentence for each figure
- file: results/covid_regions/icer.csv
  comment: Khajji et al. (2020), ICER table of the solved strategies
- file: results/covid_regions/icer_arithmetic.csv
  comment: Khajji et al. (2020), the paper's ICER sums, done again
- file: results/covid_regions/icer_combinations.csv
  comment: Khajji et al. (2020), ICER table of all 15 combinations
- file: results/covid_regions/icer_conjecture.csv
  comment: Khajji et al. (2020), Table 3 with the conjectured cost of strategy 3
- file: results/covid_regions/icer_table_3.csv
  comment: Khajji et al. (2020), Table 3 under the standard dominance rules
- file: results/covid_regions/numbers.csv
  comment: Khajji et al. (2020), key numbers of each run
- file: results/covid_regions/plane.png
  comment: Khajji et al. (2020), cost-effectiveness plane of the solved strategies
- file: results/covid_regions/plane_combinations.png
  comment: Khajji et al. (2020), cost-effectiveness plane of all combinations
- file: results/covid_regions/plane_table_3.png
  comment: Khajji et al. (2020), cost-effectiveness plane of Table 3
- file: results/covid_regions/remarks.csv
  comment: Khajji et al. (2020), where the paper and the computation part ways
- file: results/covid_regions/stand_ins.csv
  comment: Khajji et al. (2020), how closely each stand-in meets its targets
- file: results/covid_regions/trials.csv
  comment: Khajji et al. (2020), each test of a conclusion, in each variation
- file: results/covid_regions/values.csv
  comment: Khajji et al. (2020), values, marked printed, assumed or inferred
