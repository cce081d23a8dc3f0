/* The setter of each parameter, or null if the declaration does not use it. */
#define UPDATE_BIAS_W cpg_update_bias_w
#define UPDATE_BIAS_WZ cpg_update_bias_wz
#define UPDATE_DRIFT_W cpg_update_drift_w
#define UPDATE_DRIFT_WZ cpg_update_drift_wz
#define UPDATE_ROOT_BB cpg_update_root_bb
#define UPDATE_ROOT_DT cpg_update_root_dt
#define UPDATE_ROOT_BD cpg_update_root_bd
#define UPDATE_ROOT_DD cpg_update_root_dd
#define UPDATE_S0 NULL
#define UPDATE_LAM_COST cpg_update_lam_cost
#define UPDATE_LAM_SCALE cpg_update_lam_scale
#define UPDATE_LAM_UP cpg_update_lam_up
#define UPDATE_LAM_DOWN cpg_update_lam_down
#define UPDATE_MU_COST cpg_update_mu_cost
#define UPDATE_MU_SCALE cpg_update_mu_scale
#define UPDATE_MU_UP cpg_update_mu_up
#define UPDATE_MU_DOWN cpg_update_mu_down
