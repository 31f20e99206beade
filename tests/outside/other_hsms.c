/* A PKCS#11 module that passes everything to SoftHSM, but treats AES-GCM as another HSM's manual
 * says that it does. The variable ACT_AS names which:
 *
 *   cloudhsm  takes only 12 zeros for an IV, and overwrites them with its own
 *   luna      takes no IV, and puts its own 16 bytes after the tag, as in FIPS mode
 *   yubihsm   has no AES-GCM
 *   careless  takes only 12 zeros for an IV, and uses them; no real HSM is known to
 */
#include <dlfcn.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <p11-kit/pkcs11.h>

#define USUAL_IV_BYTES 12
#define LUNA_IV_BYTES 16

static CK_FUNCTION_LIST *softhsm;
static CK_FUNCTION_LIST ours;

/* The IV of the encryption under way, and where CloudHSM will write it. */
static CK_BYTE own_iv[LUNA_IV_BYTES];
static CK_BYTE *callers_iv;

static bool acts_as(const char *name) {
    const char *chosen = getenv("ACT_AS");
    return chosen != NULL && strcmp(chosen, name) == 0;
}

static bool is_blank(const CK_GCM_PARAMS *gcm) {
    static const CK_BYTE zeros[USUAL_IV_BYTES];
    return gcm->ulIvLen == USUAL_IV_BYTES && memcmp(gcm->pIv, zeros, USUAL_IV_BYTES) == 0;
}

static CK_RV list_mechanisms(CK_SLOT_ID slot, CK_MECHANISM_TYPE *list, CK_ULONG *length) {
    CK_RV result = softhsm->C_GetMechanismList(slot, list, length);
    if (result != CKR_OK || list == NULL || !acts_as("yubihsm")) {
        return result;
    }
    CK_ULONG kept = 0;
    for (CK_ULONG n = 0; n < *length; n++) {
        if (list[n] != CKM_AES_GCM) {
            list[kept++] = list[n];
        }
    }
    *length = kept;
    return CKR_OK;
}

static CK_RV begin_encrypting(CK_SESSION_HANDLE session, CK_MECHANISM *asked,
                              CK_OBJECT_HANDLE key) {
    if (asked->mechanism != CKM_AES_GCM || acts_as("yubihsm")) {
        return CKR_MECHANISM_INVALID;
    }
    CK_GCM_PARAMS gcm = *(CK_GCM_PARAMS *)asked->pParameter;
    bool is_acceptable = acts_as("luna") ? gcm.ulIvLen == 0 : is_blank(&gcm);
    if (!is_acceptable) {
        return CKR_MECHANISM_PARAM_INVALID;
    }
    if (!acts_as("careless")) {
        CK_RV result = softhsm->C_GenerateRandom(session, own_iv, sizeof own_iv);
        if (result != CKR_OK) {
            return result;
        }
        callers_iv = gcm.pIv;
        gcm.pIv = own_iv;
        gcm.ulIvLen = acts_as("luna") ? LUNA_IV_BYTES : USUAL_IV_BYTES;
        gcm.ulIvBits = 8 * gcm.ulIvLen;
    }
    CK_MECHANISM passed_on = {CKM_AES_GCM, &gcm, sizeof gcm};
    return softhsm->C_EncryptInit(session, &passed_on, key);
}

/* With no `output`, the caller is asking only for its length. */
static CK_RV finish_encrypting(CK_SESSION_HANDLE session, CK_BYTE *input, CK_ULONG input_length,
                               CK_BYTE *output, CK_ULONG *output_length) {
    CK_ULONG room = *output_length;
    CK_RV result = softhsm->C_Encrypt(session, input, input_length, output, output_length);
    if (result != CKR_OK) {
        return result;
    }
    if (acts_as("cloudhsm") && output != NULL) {
        memcpy(callers_iv, own_iv, USUAL_IV_BYTES);
    }
    if (acts_as("luna")) {
        if (output != NULL) {
            if (room < *output_length + LUNA_IV_BYTES) {
                return CKR_BUFFER_TOO_SMALL;
            }
            memcpy(output + *output_length, own_iv, LUNA_IV_BYTES);
        }
        *output_length += LUNA_IV_BYTES;
    }
    return CKR_OK;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    void *library = dlopen("/usr/lib/softhsm/libsofthsm2.so", RTLD_NOW);
    if (library == NULL) {
        return CKR_GENERAL_ERROR;
    }
    CK_C_GetFunctionList get_list = (CK_C_GetFunctionList)dlsym(library, "C_GetFunctionList");
    CK_RV result = get_list(&softhsm);
    if (result != CKR_OK) {
        return result;
    }
    ours = *softhsm;
    ours.C_GetMechanismList = list_mechanisms;
    ours.C_EncryptInit = begin_encrypting;
    ours.C_Encrypt = finish_encrypting;
    *list = &ours;
    return CKR_OK;
}
